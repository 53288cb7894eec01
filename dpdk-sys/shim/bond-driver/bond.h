/* A bond's members, which 23.11 renamed. */
#pragma once

#include "../compat.h"

#include <rte_eth_bond.h>

/* Fills `members`, which has room for RTE_MAX_ETHPORTS, and returns how many there are. */
int dpdk_rs_bond_active_members(uint16_t bond, uint16_t *members);
/* Writes the state bytes of IEEE 802.1AX for an active member of an LACP bond, and for its partner. */
int dpdk_rs_bond_lacp_state(uint16_t bond, uint16_t member, uint8_t *actor, uint8_t *partner);
