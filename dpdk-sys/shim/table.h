/* Hash and longest-prefix-match tables. */
#pragma once

#include "compat.h"

#include <rte_hash.h>
#include <rte_lpm.h>
#include <rte_lpm6.h>

/* Where the inlined Rust finds the second level of an rte_lpm. The first is at its start. */
static const size_t DPDK_RS_LPM_TBL8_OFFSET = offsetof(struct rte_lpm, tbl8);

/* The next hop with RTE_LPM_LOOKUP_SUCCESS, or 0. */
uint32_t dpdk_rs_lpm_lookup(const struct rte_lpm *lpm, uint32_t address);

/* Each address is 16 bytes in network order. DPDK's own type for one changed in 24.11. */
int dpdk_rs_lpm6_add(struct rte_lpm6 *lpm, const uint8_t *address, uint8_t depth, uint32_t next_hop);
int dpdk_rs_lpm6_delete(struct rte_lpm6 *lpm, const uint8_t *address, uint8_t depth);
int dpdk_rs_lpm6_is_rule_present(struct rte_lpm6 *lpm, const uint8_t *address, uint8_t depth, uint32_t *next_hop);
int dpdk_rs_lpm6_lookup_bulk(const struct rte_lpm6 *lpm, const uint8_t *addresses, int32_t *next_hops,
	unsigned int count);
