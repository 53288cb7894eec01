#include "timer.h"

#include <rte_lcore.h>

/* DPDK gives the callback no argument of ours. */
static __thread struct dpdk_rs_timer **chain_end;

static void add_to_chain(struct rte_timer *timer)
{
	struct dpdk_rs_timer *expired = (struct dpdk_rs_timer *)timer;

	expired->next_expired = NULL;
	*chain_end = expired;
	chain_end = &expired->next_expired;
}

struct dpdk_rs_timer *dpdk_rs_timer_take_expired(uint32_t data_id, unsigned int list)
{
	struct dpdk_rs_timer *first = NULL;
	unsigned int own_id = RTE_PER_LCORE(_lcore_id);

	/* DPDK uses the id only to pick a list of `data_id`, and aborts on a thread that has none. */
	RTE_PER_LCORE(_lcore_id) = list;
	chain_end = &first;
	rte_timer_alt_manage(data_id, NULL, 0, add_to_chain);
	chain_end = NULL;
	RTE_PER_LCORE(_lcore_id) = own_id;
	return first;
}
