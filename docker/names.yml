# Add this file to have `governor why` name the programs. docs/docker.md says what it allows.
services:
  governor:
    user: "0"
    cap_add: [DAC_OVERRIDE]
    pid: host
    volumes: ["/sys/kernel/tracing/instances:/run/governor-trace"]
