#include "capture/rounds.h"

#include "base/nanos.h"

#include <linux/bpf.h>

/* Covers a store that another processor has not published yet, and the probes' lock-free clock being a few
 * nanoseconds from ours. */
#define WATERMARK_SLACK_NS (20 * MICROSECOND)

/* A packed HLC has room for a clock that is stepped back by this much. */
#define EPOCH_MARGIN_NS (86400 * SECOND)

void rounds_start(struct rounds *rounds, const struct probe_memory *memory, int64_t clock_offset_ns,
                  const struct clock_reading *reading)
{
    *rounds = (struct rounds){.memory = *memory};
    timeline_start(&rounds->timeline, clock_offset_ns, reading);
    rounds->watermark_ns = rounds->latest_ns = rounds->waiting.t_ns = timeline_now(&rounds->timeline);
    memory->settings->tai_to_stamp_ns = timeline_tai_to_stamp(&rounds->timeline);
    memory->settings->epoch_ns = rounds->watermark_ns - EPOCH_MARGIN_NS;
}

static bool observe(struct rounds *rounds, const struct clock_reading *reading, struct chunk *chunk)
{
    struct doubt doubt;

    if (!timeline_observe(&rounds->timeline, reading, &doubt))
        return false;
    ARRAY_PUSH(chunk->doubts, doubt);
    __atomic_store_n(&rounds->memory.settings->tai_to_stamp_ns, timeline_tai_to_stamp(&rounds->timeline),
                     __ATOMIC_SEQ_CST);
    /* An HLC would otherwise keep a time that never was. */
    for (size_t slot = 0; slot < TARGETS_MAX; slot++)
        __atomic_store_n(&rounds->memory.targets[slot].hlc, 0, __ATOMIC_SEQ_CST);
    rounds->unsettled = true;
    rounds->latest_ns++;
    return true;
}

/* Stops early at a record that is still being written. */
static void copy_records(const struct probe_memory *memory, uint64_t end, struct chunk *chunk)
{
    uint64_t position = *memory->consumed;

    if (position < end)
        ARRAY_RESERVE(chunk->words, chunk->words.count + (end - position) / sizeof(uint64_t));
    while (position < end) {
        const uint8_t *slot = memory->data + (position & (memory->ring_bytes - 1));
        uint32_t length = __atomic_load_n((const uint32_t *)slot, __ATOMIC_ACQUIRE);

        if (length & BPF_RINGBUF_BUSY_BIT)
            break;
        if (!(length & BPF_RINGBUF_DISCARD_BIT))
            chunk_add(chunk, (const struct record_header *)(slot + BPF_RINGBUF_HDR_SZ));
        position += BPF_RINGBUF_HDR_SZ + (((length & ~BPF_RINGBUF_DISCARD_BIT) + 7) & ~7U);
    }
    __atomic_store_n(memory->consumed, position, __ATOMIC_RELEASE);
}

/* A probe sets the times first and the count last, so the times are right or, in a race, missing. */
static void take_tally(struct tally *tally, uint32_t id, enum record_kind kind, struct chunk *chunk)
{
    if (!__atomic_load_n(&tally->count, __ATOMIC_ACQUIRE))
        return;

    struct tally_record record = {.header = {.size = sizeof(record), .kind = kind, .target = id}};

    record.header.stamp.t_ns = __atomic_exchange_n(&tally->first_ns, 0, __ATOMIC_SEQ_CST);
    record.count = __atomic_exchange_n(&tally->count, 0, __ATOMIC_SEQ_CST);
    record.last_ns = __atomic_load_n(&tally->last_ns, __ATOMIC_SEQ_CST);
    chunk_add(chunk, &record.header);
}

static void take_alarms(struct target *target, struct chunk *chunk)
{
    if (!__atomic_load_n(&target->missed, __ATOMIC_ACQUIRE) &&
        !__atomic_load_n(&target->lost.count, __ATOMIC_ACQUIRE) &&
        !__atomic_load_n(&target->unfollowed.count, __ATOMIC_ACQUIRE))
        return;

    /* An exit is taken before the losses, so that none that came before it stays behind. */
    uint32_t missed = __atomic_exchange_n(&target->missed, 0, __ATOMIC_SEQ_CST);

    for (int kind = RECORD_FORK; kind <= RECORD_EXIT; kind++) {
        struct record_header record = {sizeof(record), kind, target->id, target->life[kind - RECORD_FORK]};

        if (missed & (1U << kind))
            chunk_add(chunk, &record);
    }
    take_tally(&target->lost, target->id, RECORD_LOST, chunk);
    take_tally(&target->unfollowed, target->id, RECORD_UNFOLLOWED, chunk);
}

void rounds_collect(struct rounds *rounds, const struct clock_reading *reading, struct chunk *chunk)
{
    const struct probe_memory *memory = &rounds->memory;

    observe(rounds, reading, chunk);
    rounds->mark.t_ns = timeline_now(&rounds->timeline) - WATERMARK_SLACK_NS;
    rounds->mark.position = __atomic_load_n(memory->reserved, __ATOMIC_SEQ_CST);
    copy_records(memory, rounds->mark.position, chunk);

    uint64_t alarms = __atomic_load_n(&memory->settings->alarms, __ATOMIC_SEQ_CST);

    if (alarms != rounds->alarms_seen)
        for (size_t slot = 0; slot < TARGETS_MAX; slot++)
            take_alarms(&memory->targets[slot], chunk);
    rounds->alarms_seen = alarms;
}

static int64_t between(int64_t least, int64_t value, int64_t most)
{
    value = value > most ? most : value;
    return value < least ? least : value;
}

static void place_in_time(struct rounds *rounds, struct record_header *record)
{
    int64_t t_ns = timeline_time(&rounds->timeline, record->stamp.t_ns);
    int64_t most_ns = rounds->unsettled ? rounds->mark.t_ns : TIME_MAX;
    bool is_tally = record->kind == RECORD_LOST || record->kind == RECORD_UNFOLLOWED;

    t_ns = between(rounds->unsettled ? rounds->latest_ns : rounds->watermark_ns, t_ns, most_ns);
    record->stamp.t_ns = t_ns;
    if (rounds->unsettled) {
        uint64_t physical = hlc_pack(rounds->memory.settings->epoch_ns, t_ns, 0);

        record->stamp.hlc = rounds->made_hlc = physical > rounds->made_hlc ? physical : rounds->made_hlc + 1;
    }
    if (t_ns > rounds->latest_ns)
        rounds->latest_ns = t_ns;
    if (is_tally) {
        struct tally_record *tally = (struct tally_record *)record;

        tally->last_ns = between(t_ns, timeline_time(&rounds->timeline, tally->last_ns), most_ns);
    }
}

void rounds_seal(struct rounds *rounds, const struct clock_reading *reading, struct chunk *chunk)
{
    bool stepped = observe(rounds, reading, chunk);
    uint64_t consumed = *rounds->memory.consumed;
    bool whole = consumed == rounds->mark.position;

    for (struct record_header *record = NULL; (record = chunk_next(chunk, record));)
        place_in_time(rounds, record);
    if (whole && !stepped)
        rounds->unsettled = false;
    /* Under load every round may end at a record in the making. An older mark has been passed even so. */
    if (consumed >= rounds->waiting.position) {
        int64_t reached_ns = whole ? rounds->mark.t_ns : rounds->waiting.t_ns;

        if (reached_ns > rounds->watermark_ns)
            rounds->watermark_ns = reached_ns;
        rounds->waiting = rounds->mark;
    }
    if (rounds->watermark_ns > rounds->latest_ns)
        rounds->latest_ns = rounds->watermark_ns;
    chunk->watermark_ns = rounds->watermark_ns;
}
