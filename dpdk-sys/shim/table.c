#include "table.h"

_Static_assert(offsetof(struct rte_lpm, tbl24) == 0 && sizeof(struct rte_lpm_tbl_entry) == 4 &&
	RTE_LPM_TBL24_NUM_ENTRIES == 1 << 24 && RTE_LPM_TBL8_GROUP_NUM_ENTRIES == 256 &&
	RTE_LPM_LOOKUP_SUCCESS == 1 << 24 && RTE_LPM_VALID_EXT_ENTRY_BITMASK == 3 << 24, "rte_lpm has changed");

#if DPDK_RS_SINCE(24, 11)
_Static_assert(sizeof(struct rte_ipv6_addr) == 16 && _Alignof(struct rte_ipv6_addr) == 1,
	"rte_ipv6_addr has changed");
#endif

uint32_t dpdk_rs_lpm_lookup(const struct rte_lpm *lpm, uint32_t address)
{
	uint32_t next_hop;

	/* Older releases lack `const`. */
	return rte_lpm_lookup((void *)(uintptr_t)lpm, address, &next_hop) == 0 ? next_hop | RTE_LPM_LOOKUP_SUCCESS : 0;
}

/* Fits every release's parameter. Some lack `const`, but none is written through. */
#define ADDRESS(bytes) ((void *)(uintptr_t)(bytes))

int dpdk_rs_lpm6_add(struct rte_lpm6 *lpm, const uint8_t *address, uint8_t depth, uint32_t next_hop)
{
	return rte_lpm6_add(lpm, ADDRESS(address), depth, next_hop);
}

int dpdk_rs_lpm6_delete(struct rte_lpm6 *lpm, const uint8_t *address, uint8_t depth)
{
	return rte_lpm6_delete(lpm, ADDRESS(address), depth);
}

int dpdk_rs_lpm6_is_rule_present(struct rte_lpm6 *lpm, const uint8_t *address, uint8_t depth, uint32_t *next_hop)
{
	return rte_lpm6_is_rule_present(lpm, ADDRESS(address), depth, next_hop);
}

int dpdk_rs_lpm6_lookup_bulk(const struct rte_lpm6 *lpm, const uint8_t *addresses, int32_t *next_hops,
	unsigned int count)
{
	return rte_lpm6_lookup_bulk_func(lpm, ADDRESS(addresses), next_hops, count);
}
