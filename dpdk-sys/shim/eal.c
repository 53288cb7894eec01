#include "eal.h"

#include <errno.h>
#include <stdio.h>

int dpdk_rs_errno(void) { return rte_errno; }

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
