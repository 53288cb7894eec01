#include "checksum.h"

#include <rte_ip.h>
#include <rte_thash.h>

uint16_t dpdk_rs_ipv4_cksum(const void *ip)
{
	return rte_ipv4_cksum(ip);
}

uint16_t dpdk_rs_ipv4_udptcp_cksum(const void *ip, const void *transport)
{
	return rte_ipv4_udptcp_cksum(ip, transport);
}

uint16_t dpdk_rs_ipv6_udptcp_cksum(const void *ip, const void *transport)
{
	return rte_ipv6_udptcp_cksum(ip, transport);
}

uint32_t dpdk_rs_softrss(uint32_t *words, uint32_t count, const uint8_t *key)
{
	return rte_softrss(words, count, key);
}
