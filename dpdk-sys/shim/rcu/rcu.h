/* Quiescent-state-based reclamation. */
#pragma once

#include "../compat.h"

#include <rte_rcu_qsbr.h>

/* A variable for that many readers, for rte_free; or null. */
struct rte_rcu_qsbr *dpdk_rs_rcu_create(uint32_t readers, int socket);
