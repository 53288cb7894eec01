# The responder, DPDK and its drivers, and nothing else: not even a shell.
# The context is a folder that holds a ping-responder built against the DPDK of BASE:
#   ci/in-image trixie cargo build --release -p ping-responder
#   docker build --tag ping-responder --file ping-responder/deploy/Dockerfile target/image/trixie/release
ARG BASE=debian:trixie
FROM ${BASE} AS gather

RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
    libdpdk-dev librte-meta-allpmds ibverbs-providers binutils

# Those that this DPDK lacks are left out.
ARG DRIVERS="af_packet bnxt bond e1000 ena failsafe gve i40e iavf ice igc ixgbe mana memif mlx5 netvsc null tap vhost virtio vmxnet3"
COPY ping-responder /usr/local/bin/

# Links stay links: DPDK must not find two copies of a driver.
RUN set -eu; mkdir -p /image/usr/lib /image/usr/lib64 /image/etc/libibverbs.d; \
    for top in lib lib64; do if [ -L "/$top" ]; then ln -s "usr/$top" "/image/$top"; fi; done; \
    strip /usr/local/bin/ping-responder; \
    files=/usr/local/bin/ping-responder; \
    for name in bus_pci bus_vdev mempool_ring $(printf 'net_%s ' $DRIVERS); do \
        files="$files $(find /usr/lib/*/dpdk -type f -name "librte_$name.so.*")"; \
    done; \
    for name in mana mlx5; do \
        files="$files $(find /usr/lib/*/libibverbs -name "lib$name-rdmav*.so")"; \
        find /etc/libibverbs.d -name "$name.driver" -exec cp {} /image/etc/libibverbs.d/ ';'; \
    done; \
    if ldd $files | grep 'not found'; then exit 1; fi; \
    for file in $files $(ldd $files | sed -n 's|^\t[^/]*\(/[^ ]*\) .*|\1|p' | sort -u); do \
        real=$(realpath "$file"); link=$(realpath "${file%/*}")/${file##*/}; \
        mkdir -p "/image${real%/*}" "/image${link%/*}"; \
        cp "$real" "/image$real"; \
        [ "$link" = "$real" ] || ln -sf "$real" "/image$link"; \
    done

FROM scratch
COPY --from=gather /image /
ENTRYPOINT ["/usr/local/bin/ping-responder"]
