# This machine's disks, observed. docs/docker.md has the way on to control.
services:
  governor:
    build: ..
    image: governor
    container_name: governor
    init: true
    restart: unless-stopped
    stop_grace_period: 60s # The last write may have to wake a disk.
    healthcheck:
      disable: true # Older Dockers write to their disk after each one.
    read_only: true
    cap_drop: [ALL]
    ports: ["127.0.0.1:19750:19750"]
    environment:
      GOVERNOR_CONFIG: /var/lib/governor/governor.toml
    volumes:
      - governor:/var/lib/governor
      - /dev/disk:/dev/disk:ro
      - /run/udev/data:/run/udev/data:ro

volumes:
  governor:
    name: governor
