ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE requirements-dev.txt ./
COPY governor governor
RUN python3 -m venv /opt/governor \
 && /opt/governor/bin/pip install --no-cache-dir --constraint requirements-dev.txt . \
 && /opt/governor/bin/pip uninstall --yes pip setuptools \
 && find /opt/governor -type d -path '*/numpy/*' -name tests -prune -exec rm -r {} +

FROM ${BASE}
COPY --from=build /opt/governor /opt/governor
COPY configs/demo.toml /etc/governor/governor.toml
RUN useradd --system --uid 750 --user-group governor \
 && install --directory --owner governor --group governor /var/lib/governor
# A container's own loopback is out of reach. Choose who may connect with `--publish`.
ENV PATH=/opt/governor/bin:$PATH GOVERNOR_LISTEN=0.0.0.0:19750 STATE_DIRECTORY=/var/lib/governor
# Its /dev/shm would not outlive a restart either, so nothing is left there at exit.
ENV RUNTIME_DIRECTORY=/var/lib/governor
# The first file that exists counts. With neither, the second is written for this machine's disks.
ENV GOVERNOR_CONFIG=/etc/governor/governor.toml:/var/lib/governor/governor.toml
ENV GOVERNOR_TRACE_FOLDER=/run/governor-trace
USER 750
VOLUME /var/lib/governor
EXPOSE 19750
HEALTHCHECK --interval=60s --timeout=10s CMD ["python3", "-S", "-c", "import http.client, os; \
c = http.client.HTTPConnection('127.0.0.1', int(os.environ['GOVERNOR_LISTEN'].rpartition(':')[2])); \
c.request('GET', '/healthz'); assert c.getresponse().status == 200"]
ENTRYPOINT ["governor"]
CMD ["run"]
