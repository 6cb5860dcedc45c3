/* A library for capture_shifter.c to load. MARKED adds an annotation. */
#include "hlctrace.h"

#define _SDT_HAS_SEMAPHORES 1 /* NOLINT(bugprone-reserved-identifier) */
#include <sys/sdt.h>

long plugin_level = 3;
__attribute__((section(".probes"))) volatile unsigned short plugin_set_semaphore;

void plugin_set(long value);
void plugin_set(long value)
{
    plugin_level = value;
    if (plugin_set_semaphore)
        STAP_PROBE1(plugin, set, value);
#ifdef MARKED
    HLCTRACE_SET(mark, value);
#endif
}
