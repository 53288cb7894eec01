#include "bond.h"

#include <rte_eth_bond_8023ad.h>

#if !DPDK_RS_SINCE(23, 11)
#define rte_eth_bond_active_members_get rte_eth_bond_active_slaves_get
#define rte_eth_bond_8023ad_member_info rte_eth_bond_8023ad_slave_info
#endif

int dpdk_rs_bond_active_members(uint16_t bond, uint16_t *members)
{
	return rte_eth_bond_active_members_get(bond, members, RTE_MAX_ETHPORTS);
}

int dpdk_rs_bond_lacp_state(uint16_t bond, uint16_t member, uint8_t *actor, uint8_t *partner)
{
	struct rte_eth_bond_8023ad_member_info info = {0};
	int status = rte_eth_bond_8023ad_member_info(bond, member, &info);

	*actor = info.actor_state;
	*partner = info.partner_state;
	return status;
}
