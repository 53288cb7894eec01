/* DPDK's telemetry server, started apart from the EAL so that its sockets can be put out of reach. */
#pragma once

#include "compat.h"

/* Keeps the calling thread to those of its CPUs that have no lcore, if there are any. */
void dpdk_rs_avoid_lcores(void);

/*
 * Starts the server with its sockets in `folder`, and its threads on the caller's CPUs. The EAL must
 * run, with --no-telemetry. Returns 0 or -errno.
 */
int dpdk_rs_telemetry_start(const char *folder);
