#include "memory.h"

#include <rte_memory.h>

int dpdk_rs_memory_socket(const void *address)
{
	const struct rte_memseg_list *list = rte_mem_virt2memseg_list(address);
	const struct rte_memseg *segment = list == NULL ? NULL : rte_mem_virt2memseg(address, list);

	return segment == NULL ? -1 : segment->socket_id;
}
