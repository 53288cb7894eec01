#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#ifndef ALLOW_EXPERIMENTAL_API
#define ALLOW_EXPERIMENTAL_API /* rte_lcore_cpuset, in older releases. */
#endif

#include "telemetry.h"

#include <errno.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>

#include <rte_lcore.h>
#include <rte_log.h>

void dpdk_rs_avoid_lcores(void)
{
	cpu_set_t spare;
	unsigned int lcore;

	if (sched_getaffinity(0, sizeof(spare), &spare) != 0)
		return;
	RTE_LCORE_FOREACH(lcore) {
		cpu_set_t taken = rte_lcore_cpuset(lcore);
		CPU_AND(&taken, &taken, &spare);
		CPU_XOR(&spare, &spare, &taken);
	}
	if (CPU_COUNT(&spare) > 0)
		sched_setaffinity(0, sizeof(spare), &spare);
}

#if DPDK_RS_SINCE(27, 1)

/* No installed header declares the function below, so each new release must be looked at first. */
int dpdk_rs_telemetry_start(const char *folder)
{
	(void)folder;
	return -ENOTSUP;
}

#else

#if DPDK_RS_SINCE(23, 11)
int rte_telemetry_init(const char *folder, const char *version, cpu_set_t *cpus);
#elif DPDK_RS_SINCE(21, 5)
int rte_telemetry_init(const char *folder, const char *version, cpu_set_t *cpus,
		       int (*log)(uint32_t, uint32_t, const char *, ...), uint32_t log_type);
#else
int rte_telemetry_init(const char *folder, cpu_set_t *cpus, const char **error);
#endif

int dpdk_rs_telemetry_start(const char *folder)
{
	/* DPDK keeps pointers to both. */
	static char kept_folder[PATH_MAX];
	static cpu_set_t cpus;

	snprintf(kept_folder, sizeof(kept_folder), "%s", folder);
	if (sched_getaffinity(0, sizeof(cpus), &cpus) != 0)
		return -errno;
#if DPDK_RS_SINCE(23, 11)
	int status = rte_telemetry_init(kept_folder, rte_version(), &cpus);
#elif DPDK_RS_SINCE(21, 5)
	int log_type = rte_log_register_type_and_pick_level("lib.telemetry", RTE_LOG_ERR);
	if (log_type < 0)
		return log_type;
	int status = rte_telemetry_init(kept_folder, rte_version(), &cpus, rte_log, log_type);
#else
	const char *error = "";
	int status = rte_telemetry_init(kept_folder, &cpus, &error);
	if (status != 0)
		rte_log(RTE_LOG_ERR, RTE_LOGTYPE_EAL, "%s\n", error);
#endif
	return status == 0 ? 0 : -EIO;
}

#endif
