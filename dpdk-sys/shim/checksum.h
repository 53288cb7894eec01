/* DPDK's inline checksums and RSS hash. Each result is as it lies in the packet. */
#pragma once

#include "compat.h"

uint16_t dpdk_rs_ipv4_cksum(const void *ip);
uint16_t dpdk_rs_ipv4_udptcp_cksum(const void *ip, const void *transport);
uint16_t dpdk_rs_ipv6_udptcp_cksum(const void *ip, const void *transport);
/* `words` are in the machine's byte order, and the key is aligned as they are. */
uint32_t dpdk_rs_softrss(uint32_t *words, uint32_t count, const uint8_t *key);
