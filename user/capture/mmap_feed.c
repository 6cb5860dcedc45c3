#include "capture/mmap_feed.h"

#include "base/map.h"

#include <errno.h>
#include <limits.h>
#include <linux/perf_event.h>
#include <sys/mman.h>
#include <sys/param.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

enum {
    PAGE_BYTES = 4096,
    RING_BYTES = 64 * PAGE_BYTES,
    RECORD_BYTES_MAX = PATH_MAX + 128,
};

/* PERF_RECORD_MMAP2. PERF_RECORD_COMM is alike up to `tid`. Both end in their time. */
union side_band {
    struct {
        struct perf_event_header header;
        uint32_t pid, tid;
        uint64_t address, length, offset;
        uint32_t major, minor;
        uint64_t inode, generation;
        uint32_t protection, flags;
        char path[PATH_MAX];
    };
    uint64_t words[RECORD_BYTES_MAX / sizeof(uint64_t)];
};

bool mmap_feed_open(struct mmap_feed *feed)
{
    struct perf_event_attr event = {
        .type = PERF_TYPE_SOFTWARE,
        .size = sizeof(event),
        .config = PERF_COUNT_SW_DUMMY,
        .sample_type = PERF_SAMPLE_TIME,
        .sample_id_all = 1,
        .mmap = 1,
        .mmap2 = 1,
        .comm = 1,
        .comm_exec = 1,
        .use_clockid = 1,
        .clockid = CLOCK_TAI,
    };
    bool complete = true;

    for (long cpu = 0, count = sysconf(_SC_NPROCESSORS_CONF); cpu < count; cpu++) {
        int fd = (int)syscall(SYS_perf_event_open, &event, -1, cpu, -1, PERF_FLAG_FD_CLOEXEC);

        if (fd < 0) {
            complete &= errno == ENODEV; /* it is offline */
            continue;
        }

        struct perf_event_mmap_page *page =
            mmap(NULL, PAGE_BYTES + RING_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

        complete &= page != MAP_FAILED;
        if (page == MAP_FAILED)
            close(fd);
        else
            ARRAY_PUSH(feed->rings, (struct mmap_ring){fd, page});
    }
    return complete;
}

static void copy_out(const struct mmap_ring *ring, uint64_t position, uint8_t *bytes, size_t size)
{
    const uint8_t *data = (const uint8_t *)ring->page + PAGE_BYTES;
    size_t at = position % RING_BYTES, first = MIN(size, RING_BYTES - at);

    memcpy(bytes, data + at, first);
    memcpy(bytes + first, data, size - first);
}

static bool maps_a_file(const union side_band *record)
{
    return record->header.type == PERF_RECORD_MMAP2 && record->inode && *record->path == '/' &&
           !(record->flags & MAP_SHARED);
}

static bool begins_an_exec(const union side_band *record)
{
    return record->header.type == PERF_RECORD_COMM && (record->header.misc & PERF_RECORD_MISC_COMM_EXEC);
}

/* `pids` is filled when it is first needed. A target keeps its slot until all its records have been read. */
static bool is_target(const struct target *targets, struct map *pids, uint32_t pid)
{
    for (size_t slot = pids->count ? TARGETS_MAX : 0; slot < TARGETS_MAX; slot++)
        if (__atomic_load_n(&targets[slot].id, __ATOMIC_ACQUIRE))
            map_put(pids, __atomic_load_n(&targets[slot].pid, __ATOMIC_RELAXED), 0, 1);
    return pid && map_get(pids, pid, 0) != MAP_ABSENT;
}

static void add_record(const union side_band *from, const struct settings *settings, struct chunk *chunk)
{
    const char *path = maps_a_file(from) ? from->path : "";
    size_t length = strnlen(path, PATH_MAX - 1);
    size_t size = roundup(sizeof(struct mapping_record) + length + 1, sizeof(uint64_t));
    struct mapping_record *record = xcalloc(1, size);
    int64_t tai_ns = (int64_t)from->words[from->header.size / sizeof(uint64_t) - 1];

    record->header = (struct record_header){size, RECORD_MAPPING, 0, {tai_ns + settings->tai_to_stamp_ns, 0}};
    record->pid = (pid_t)from->pid;
    if (length) {
        record->base = from->address - from->offset;
        record->inode = from->inode;
        memcpy(record->path, path, length);
    }
    chunk_add(chunk, &record->header);
    free(record);
}

bool mmap_feed_read(struct mmap_feed *feed, const struct settings *settings, const struct target *targets,
                    struct chunk *chunk)
{
    struct map pids = {0};
    union side_band record;
    bool complete = true;

    ARRAY_FOR_EACH (ring, feed->rings) {
        uint64_t head = __atomic_load_n(&ring->page->data_head, __ATOMIC_ACQUIRE);
        uint64_t tail = ring->page->data_tail;

        for (uint64_t at = tail; at < head; at += record.header.size) {
            copy_out(ring, at, (uint8_t *)&record, sizeof(record.header));
            if (record.header.size > sizeof(record))
                continue;
            copy_out(ring, at, (uint8_t *)&record, record.header.size);
            if ((maps_a_file(&record) || begins_an_exec(&record)) && is_target(targets, &pids, record.pid))
                add_record(&record, settings, chunk);
        }
        __atomic_store_n(&ring->page->data_tail, head, __ATOMIC_SEQ_CST);
        /* The kernel owns up to a loss only with its next record, which may never come. */
        complete &=
            __atomic_load_n(&ring->page->data_head, __ATOMIC_SEQ_CST) - tail + RECORD_BYTES_MAX <= RING_BYTES;
    }
    map_free(&pids);
    return complete;
}

void mmap_feed_free(struct mmap_feed *feed)
{
    ARRAY_FOR_EACH (ring, feed->rings) {
        munmap(ring->page, PAGE_BYTES + RING_BYTES);
        close(ring->fd);
    }
    ARRAY_FREE(feed->rings);
}
