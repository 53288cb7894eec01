/* librte_gro, for the segments of one TCP flow. */
#pragma once

#include "../mbuf.h"

static const bool DPDK_RS_GRO_HAS_IPV6 = DPDK_RS_SINCE(23, 7);

/*
 * Merges up to 128 packets whose headers have these lengths and lie in their first segments, and
 * gives how many are left. It leaves their checksums as they were.
 */
uint16_t dpdk_rs_gro_merge(struct rte_mbuf **packets, uint16_t count, bool is_ipv6, uint8_t l2_len,
	uint8_t l4_len);
