#include "rcu.h"

#include <rte_malloc.h>

struct rte_rcu_qsbr *dpdk_rs_rcu_create(uint32_t readers, int socket)
{
	struct rte_rcu_qsbr *variable =
		rte_zmalloc_socket("rcu", rte_rcu_qsbr_get_memsize(readers), RTE_CACHE_LINE_SIZE, socket);

	if (variable != NULL)
		rte_rcu_qsbr_init(variable, readers);
	return variable;
}
