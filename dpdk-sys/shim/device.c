/* From 21.11 an interrupt handle can be made only through functions meant for drivers. */
#define ALLOW_INTERNAL_API

#include "device.h"

#include <errno.h>
#include <string.h>

#include <rte_bus.h>
#include <rte_interrupts.h>
#include <rte_malloc.h>
#include <rte_timer.h>

/* Exported by every release, but declared in a header that is installed only for driver writers. */
struct rte_eth_dev;
struct rte_eth_dev *rte_eth_dev_allocate(const char *name);
int rte_eth_dev_release_port(struct rte_eth_dev *port);

const char *dpdk_rs_device_name(const struct rte_device *device)
{
#if DPDK_RS_SINCE(22, 11)
	return rte_dev_name(device);
#else
	return device->name;
#endif
}

bool dpdk_rs_device_can_detach(const struct rte_device *device)
{
#if DPDK_RS_SINCE(22, 11)
	const char *bus = rte_bus_name(rte_dev_bus(device));
#else
	const char *bus = device->bus->name;
#endif
	return strcmp(bus, "pci") == 0 || strcmp(bus, "vdev") == 0 || strcmp(bus, "auxiliary") == 0;
}

unsigned int dpdk_rs_device_port_count(const struct rte_device *device)
{
	unsigned int count = 0;
	uint16_t port_id;

	RTE_ETH_FOREACH_DEV_OF(port_id, device)
		count++;
	return count;
}

void *dpdk_rs_port_id_hold(const char *name) { return rte_eth_dev_allocate(name); }

void dpdk_rs_port_id_release(void *hold) { rte_eth_dev_release_port(hold); }

bool dpdk_rs_heap_has_room(size_t bytes, int socket)
{
	struct rte_malloc_socket_stats heap;

	/* Asked first, because freeing a trial block writes to all of it. */
	for (unsigned int index = 0; index < rte_socket_count(); index++) {
		int node = rte_socket_id_by_idx(index);

		if ((socket == SOCKET_ID_ANY || socket == node) && rte_malloc_get_socket_stats(node, &heap) == 0 &&
			heap.greatest_free_size >= bytes)
			return true;
	}
	void *trial = rte_malloc_socket(NULL, bytes, 0, socket);

	rte_free(trial);
	return trial != NULL;
}

static dpdk_rs_port_event_sink port_events;
static dpdk_rs_removal_sink removals;

static int on_port_event(uint16_t port_id, enum rte_eth_event_type type __rte_unused, void *event,
	void *detail __rte_unused)
{
	port_events(port_id, (uintptr_t)event);
	return 0;
}

static void on_device_event(const char *name, enum rte_dev_event_type type, void *unused __rte_unused)
{
	if (type == RTE_DEV_EVENT_REMOVE)
		removals(name);
}

int dpdk_rs_events_to(dpdk_rs_port_event_sink port_sink, dpdk_rs_removal_sink removal_sink)
{
	const struct {
		enum rte_eth_event_type theirs;
		uintptr_t ours;
	} events[] = {
		{RTE_ETH_EVENT_INTR_RESET, DPDK_RS_EVENT_RESET},
		{RTE_ETH_EVENT_INTR_RMV, DPDK_RS_EVENT_REMOVED},
#if DPDK_RS_SINCE(22, 11)
		{RTE_ETH_EVENT_ERR_RECOVERING, DPDK_RS_EVENT_RECOVERING},
		{RTE_ETH_EVENT_RECOVERY_SUCCESS, DPDK_RS_EVENT_RECOVERED},
		{RTE_ETH_EVENT_RECOVERY_FAILED, DPDK_RS_EVENT_RESET},
#endif
	};

	port_events = port_sink;
	removals = removal_sink;
	for (size_t index = 0; index < RTE_DIM(events); index++) {
		int status = rte_eth_dev_callback_register(RTE_ETH_ALL, events[index].theirs, on_port_event,
			(void *)events[index].ours);

		if (status != 0)
			return status;
	}
	return rte_dev_event_callback_register(NULL, on_device_event, NULL);
}

int dpdk_rs_interrupt_on(int descriptor, void (*callback)(void *))
{
	/* DPDK copies the handle. */
#if DPDK_RS_SINCE(21, 11)
	struct rte_intr_handle *handle = rte_intr_instance_alloc(RTE_INTR_INSTANCE_F_PRIVATE);

	if (handle == NULL)
		return -ENOMEM;
	rte_intr_fd_set(handle, descriptor);
	rte_intr_type_set(handle, RTE_INTR_HANDLE_EXT);
	int status = rte_intr_callback_register(handle, callback, NULL);

	rte_intr_instance_free(handle);
	return status;
#else
	struct rte_intr_handle handle = {.fd = descriptor, .type = RTE_INTR_HANDLE_EXT};

	return rte_intr_callback_register(&handle, callback, NULL);
#endif
}

/* DPDK keeps its books under the caller's lcore id, and aborts on a thread that has none. */
#define BORROWED_LCORE (RTE_MAX_LCORE - 1)

static void run_timer(struct rte_timer *timer)
{
	/* The callback must not reach that lcore's pool caches. */
	RTE_PER_LCORE(_lcore_id) = LCORE_ID_ANY;
	timer->f(timer, timer->arg);
	RTE_PER_LCORE(_lcore_id) = BORROWED_LCORE;
}

void dpdk_rs_driver_timers_run(void)
{
	const uint32_t default_lists = 0;
	unsigned int lcores[RTE_MAX_LCORE], own_id = RTE_PER_LCORE(_lcore_id);

	for (unsigned int lcore = 0; lcore < RTE_MAX_LCORE; lcore++)
		lcores[lcore] = lcore;
	RTE_PER_LCORE(_lcore_id) = BORROWED_LCORE;
	rte_timer_alt_manage(default_lists, lcores, RTE_MAX_LCORE, run_timer);
	RTE_PER_LCORE(_lcore_id) = own_id;
}
