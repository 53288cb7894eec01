/* Timers whose owner is told which have expired, and is never called back. */
#pragma once

#include "compat.h"

#include <rte_timer.h>

struct dpdk_rs_timer {
	struct rte_timer timer;
	/* The owner's name for it. */
	uint64_t tag;
	struct dpdk_rs_timer *next_expired;
};

/*
 * Stops the expired timers of one list of `data_id`, and returns them chained, earliest first.
 * `list` is below RTE_MAX_LCORE and holds only SINGLE timers of this type. No other thread uses it,
 * and the calling one need not be an lcore.
 */
struct dpdk_rs_timer *dpdk_rs_timer_take_expired(uint32_t data_id, unsigned int list);
