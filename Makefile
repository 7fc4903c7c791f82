PYTHON ?= python3
BIN := .venv/bin

TEST_PACKAGES := prometheus mosquitto chromium fonts-dejavu-core openssl git
VM_PACKAGES := qemu-system-x86 mmdebstrap e2fsprogs acpica-tools buildah systemd

DROP_INS := /etc/systemd/system/governor.service.d
HOST_UNITS := $(addprefix systemd/governor-,power.socket power@.service gate.service)

# Many tests start governor anew, and without bytecode each would compile it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run install uninstall lan names host quick test test-vm test-docker lint docs

run: .venv/run.stamp
	@$(BIN)/governor run --config configs/demo.toml

# These five take root, and are for systemd.
install:
	@scripts/install

uninstall:
	@scripts/uninstall

# Open the dashboard to the home network.
lan:
	@scripts/allow-own-names
	install -Dm 644 -t $(DROP_INS) systemd/drop-ins/lan.conf
	url=$$(scripts/dashboard-url) && sed -i "s/:19750/:$${url##*:}/" $(DROP_INS)/lan.conf
	systemctl daemon-reload
	systemctl try-restart governor
	@url=$$(scripts/dashboard-url) && echo "The dashboard is at http://$$(uname -n):$${url##*:}"

# Have `governor why` name the programs.
names:
	install -m 644 systemd/governor-trace.service systemd/governor-names.service /etc/systemd/system/
	install -Dm 644 -t $(DROP_INS) systemd/drop-ins/names.conf
	systemctl daemon-reload
	systemctl try-restart governor

# Let governor suspend the machine, once `governor try host` has passed.
host:
	@test -e /etc/systemd/system/governor.service || { echo "error: run sudo make install first" >&2; exit 1; }
	install -m 644 $(HOST_UNITS) /etc/systemd/system/
	systemctl daemon-reload
	systemctl enable --quiet governor-gate.service
	systemctl enable --quiet --now governor-power.socket
	@echo "Nothing is suspended yet. Next, where you can reach the machine: sudo governor take-over host"

quick: lint
	GOVERNOR_SEEDS=4 $(BIN)/pytest -m 'not (vm or docker or external or long)' --numprocesses 3 --dist worksteal

test: lint
	scripts/debian-packages $(TEST_PACKAGES)
	$(BIN)/pytest -m 'not (vm or docker)' --numprocesses 3 --dist worksteal

test-vm: .venv/dev.stamp
	scripts/debian-packages $(VM_PACKAGES)
	$(BIN)/pytest -m vm --numprocesses 3 --dist loadgroup

test-docker: .venv/dev.stamp
	scripts/debian-packages $(VM_PACKAGES)
	$(BIN)/pytest -m docker

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

docs: .venv/dev.stamp
	$(BIN)/python scripts/reference.py

$(BIN)/pip:
	$(PYTHON) -c 'import ensurepip' 2>/dev/null || scripts/debian-packages python3-venv
	$(PYTHON) -m venv .venv

.venv/run.stamp: pyproject.toml requirements-dev.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint requirements-dev.txt --editable .
	touch $@

.venv/dev.stamp: .venv/run.stamp
	$(BIN)/pip install --quiet --requirement requirements-dev.txt
	touch $@
