/* Exits with 0 if hardware watchpoints fire on this machine. Some hypervisors accept them and never do. */
#include <linux/hw_breakpoint.h>
#include <linux/perf_event.h>
#include <stdint.h>
#include <sys/syscall.h>
#include <unistd.h>

static volatile uint32_t flag;

int main(void)
{
    struct perf_event_attr counter = {.type = PERF_TYPE_BREAKPOINT, .size = sizeof(counter)};
    uint64_t writes = 0;

    counter.bp_type = HW_BREAKPOINT_W;
    counter.bp_addr = (uintptr_t)&flag;
    counter.bp_len = sizeof(flag);

    int fd = (int)syscall(SYS_perf_event_open, &counter, 0, -1, -1, 0);

    flag = 1;
    flag = 2;
    return read(fd, &writes, sizeof(writes)) != sizeof(writes) || writes != 2;
}
