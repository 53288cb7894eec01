# DPDK and every tool that ci/test uses. It has no Rust: ci/in-image mounts the host's toolchain.
#   docker build --build-arg SUITE=trixie ci
ARG SUITE=trixie
ARG BASE=debian:${SUITE}
FROM ${BASE}

COPY packages /tmp/packages
RUN apt-get update \
 && sed -n 's/^[a-z]*://p' /tmp/packages \
  | DEBIAN_FRONTEND=noninteractive xargs apt-get install --yes --no-install-recommends \
 && apt-get clean \
 && rm -rf /var/lib/apt/lists/* /tmp/packages
