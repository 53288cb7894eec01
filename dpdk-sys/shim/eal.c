#include "eal.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

int dpdk_rs_errno(void) { return rte_errno; }

void dpdk_rs_clear_errno(void) { rte_errno = 0; }

unsigned int dpdk_rs_lcore_id(void) { return rte_lcore_id(); }

void dpdk_rs_forget_lcore_id(void) { RTE_PER_LCORE(_lcore_id) = LCORE_ID_ANY; }

uint64_t dpdk_rs_rdtsc(void) { return rte_rdtsc(); }

const char *dpdk_rs_version(void) { return rte_version(); }

static dpdk_rs_log_sink log_sink;

static ssize_t write_log(void *cookie __rte_unused, const char *text, size_t length)
{
	/* DPDK often logs a failure first and reads errno afterwards. */
	int saved = errno;

	log_sink(rte_log_cur_msg_loglevel(), text, length);
	errno = saved;
	return length;
}

int dpdk_rs_log_to(dpdk_rs_log_sink sink)
{
	FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_log});

	if (stream == NULL)
		return -errno;
	/* So that a line is flushed by the thread that wrote it, which alone knows its level. */
	setvbuf(stream, NULL, _IOLBF, 0);
	log_sink = sink;
	return rte_openlog_stream(stream);
}

#if !DPDK_RS_SINCE(22, 11)
#define rte_dev_name(device) ((device)->name)
#endif

bool dpdk_rs_device_is_probed(const char *bus, const char *name)
{
	struct rte_dev_iterator iterator = {0};
	struct rte_device *device;

	RTE_DEV_FOREACH(device, bus, &iterator)
		if (strcmp(rte_dev_name(device), name) == 0)
			return rte_dev_is_probed(device);
	return false;
}

bool dpdk_rs_heap_usage(int socket, size_t *total, size_t *unused)
{
	struct rte_malloc_socket_stats stats;

	if (rte_malloc_get_socket_stats(socket, &stats) != 0)
		return false;
	*total = stats.heap_totalsz_bytes;
	*unused = stats.heap_freesz_bytes;
	return true;
}
