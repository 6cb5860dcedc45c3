#include "trace/lines/messages.h"

#include "base/hash.h"

#include <inttypes.h>

enum {
    PREFIXES_MAX = 1024,
    DIGITS_MAX = 19,
    NO_SEND = INT32_MAX,
};

/* All the mentions of one id. */
struct tally {
    struct cursor id;
    uint32_t send, receives;
    struct place sent_at;
};

struct join {
    struct messages *messages;
    struct bytes lane;
    ARRAY(struct tally) tallies;
    ARRAY(uint32_t) slots; /* an open hash table of tally numbers plus one */

    /* The earliest send whose id had been sent before. */
    uint32_t repeat;
    char *repeated_id;
    struct place repeated_at, first_at;
};

static struct endpoint endpoint_named(const char *prefix, size_t length)
{
    return (struct endpoint){.id = hash_bytes(prefix, length), .transport = TRANSPORT_NAMED, .name = prefix};
}

/* NAME_NONE if it is not among the first, which it then never will be. */
static uint32_t number_prefix(struct messages *messages, const char *prefix, size_t length)
{
    const char *last =
        messages->endpoints.count ? messages->endpoints.items[messages->last_prefix].name : NULL;

    if (last && (!length || !strncmp(last, prefix, length)) && !last[length])
        return messages->last_prefix;

    uint32_t number = messages->endpoints.count < PREFIXES_MAX
                          ? names_add(&messages->prefixes, prefix, length)
                          : names_find(&messages->prefixes, prefix, length);

    if (number == messages->endpoints.count)
        ARRAY_PUSH(messages->endpoints, endpoint_named(messages->prefixes.texts.items[number], length));
    if (number != NAME_NONE)
        messages->last_prefix = number;
    return number;
}

/* Splits "m42" into a prefix and a number, which recordings store in a byte or two. The number has no leading
 * zero, so that the id can be put together again as it was. Returns the position of a struct message. */
static uint64_t split_id(struct json_text id, uint32_t *prefix_length)
{
    size_t split = id.length, least = id.length > DIGITS_MAX ? id.length - DIGITS_MAX : 0;
    uint64_t number = 0;

    for (uint64_t unit = 1; split > least && id.chars[split - 1] >= '0' && id.chars[split - 1] <= '9';
         unit *= 10)
        number += unit * (uint64_t)(id.chars[--split] - '0');
    while (split + 1 < id.length && id.chars[split] == '0')
        split++;
    *prefix_length = (uint32_t)split;
    return split < id.length ? number + 1 : 0;
}

static size_t lane_of_unfolded(const char *id)
{
    char *folded = lookalike_fold(id);
    uint32_t length;
    uint64_t position = split_id((struct json_text){folded, strlen(folded)}, &length);
    uint64_t prefix_hash = hash_bytes(folded, length);

    free(folded);
    return hash_pair(prefix_hash, position) % MESSAGE_LANES;
}

/* Equal ids give equal bytes. Returns the id's lane, which ids that look alike share. */
static struct spool_lane *pack_id(struct messages *messages, struct json_text id, struct bytes *packed)
{
    uint32_t length;
    uint64_t position = split_id(id, &length);
    uint32_t prefix = number_prefix(messages, id.chars, length);
    uint8_t *at = put_varint(bytes_open(packed, 2 * (size_t)VARINT_MAX + length + 1), position);

    at = put_varint(at, prefix != NAME_NONE ? prefix : PREFIXES_MAX + (size_t)length);
    if (prefix == NAME_NONE) {
        at = mempcpy(at, id.chars, length);
        *at++ = '\0';
    }
    bytes_close(packed, at);
    if (length && !lookalike_is_folded(id.chars, length)) {
        messages->any_unfolded = true;
        return &messages->lanes[lane_of_unfolded(id.chars)];
    }

    uint64_t prefix_hash =
        prefix != NAME_NONE ? messages->endpoints.items[prefix].id : hash_bytes(id.chars, length);

    return &messages->lanes[hash_pair(prefix_hash, position) % MESSAGE_LANES];
}

struct message messages_take_receive(const struct messages *messages, struct cursor *packed,
                                     struct endpoint *spare)
{
    uint64_t position = cursor_wide_varint(packed);
    uint64_t prefix = cursor_varint(packed);

    if (prefix < PREFIXES_MAX)
        return (struct message){&messages->endpoints.items[prefix], position, 0};
    *spare = endpoint_named((const char *)cursor_take(packed, prefix - PREFIXES_MAX + 1).at,
                            prefix - PREFIXES_MAX);
    return (struct message){spare, position, 0};
}

struct message messages_take_send(const struct messages *messages, struct cursor *packed,
                                  struct endpoint *spare)
{
    struct message message = messages_take_receive(messages, packed, spare);
    uint64_t send = cursor_wide_varint(packed);

    message.length = messages->receives.items[send] < UINT8_MAX
                         ? messages->receives.items[send]
                         : (uint32_t)map_get(&messages->many_receives, 0, send);
    return message;
}

/* A mention is the size of its id, times two and plus one for a send; the id; and a send's number and place.
 */
void messages_add_send(struct messages *messages, struct spool *spool, struct json_text id,
                       struct place place, struct bytes *packed)
{
    size_t start = packed->count;
    struct spool_lane *lane = pack_id(messages, id, packed);
    size_t size = packed->count - start;
    uint8_t *at = put_varint(bytes_open(&lane->open, 4 * (size_t)VARINT_MAX + size), 2 * size + 1);

    bytes_add_varint(packed, messages->receives.count);
    ARRAY_PUSH(messages->receives, 0);
    at = mempcpy(at, packed->items + start, packed->count - start);
    bytes_close(&lane->open, put_varint(put_varint(at, place.file), place.line));
    spool_commit(spool, lane);
}

void messages_add_receive(struct messages *messages, struct spool *spool, struct json_text id,
                          struct bytes *packed)
{
    size_t start = packed->count;
    struct spool_lane *lane = pack_id(messages, id, packed);
    size_t size = packed->count - start;
    uint8_t *at = put_varint(bytes_open(&lane->open, VARINT_MAX + size), 2 * size);

    bytes_close(&lane->open, mempcpy(at, packed->items + start, size));
    spool_commit(spool, lane);
}

static char *spell_id(const struct messages *messages, struct cursor id)
{
    struct endpoint spare;
    struct message message = messages_take_receive(messages, &id, &spare);

    return message.position ? xasprintf("%s%" PRIu64, message.endpoint->name, message.position - 1)
                            : xstrdup(message.endpoint->name);
}

/* The id's slot, or the free one where it belongs. */
static uint32_t *slot_of(const struct join *join, struct cursor id)
{
    size_t size = cursor_left(&id);

    for (size_t at = hash_bytes(id.at, size);; at++) {
        uint32_t *slot = &join->slots.items[at & (join->slots.count - 1)];

        if (!*slot || (cursor_left(&join->tallies.items[*slot - 1].id) == size &&
                       !memcmp(join->tallies.items[*slot - 1].id.at, id.at, size)))
            return slot;
    }
}

static void empty_slots(struct join *join, size_t count)
{
    join->slots.count = 0;
    ARRAY_EXTEND_TO(join->slots, count);
}

static struct tally *tally_of(struct join *join, struct cursor id)
{
    if (3 * join->tallies.count >= join->slots.count) {
        empty_slots(join, join->slots.count ? 2 * join->slots.count : 16);
        for (size_t i = 0; i < join->tallies.count; i++)
            *slot_of(join, join->tallies.items[i].id) = (uint32_t)i + 1;
    }

    uint32_t *slot = slot_of(join, id);

    if (!*slot) {
        ARRAY_PUSH(join->tallies, (struct tally){.id = id, .send = NO_SEND});
        *slot = (uint32_t)join->tallies.count;
    }
    return &join->tallies.items[*slot - 1];
}

static void count_mention(struct join *join, struct cursor *lane)
{
    uint64_t head = cursor_varint(lane);
    struct tally *tally = tally_of(join, cursor_take(lane, head / 2));

    if (!(head & 1)) {
        tally->receives++;
        return;
    }

    uint32_t send = (uint32_t)cursor_wide_varint(lane);
    struct place place = {.file = (uint32_t)cursor_varint(lane)};

    place.line = (uint32_t)cursor_wide_varint(lane);
    if (tally->send == NO_SEND) {
        tally->send = send;
        tally->sent_at = place;
    } else if (!join->repeated_id || send < join->repeat) {
        free(join->repeated_id);
        join->repeated_id = spell_id(join->messages, tally->id);
        join->repeat = send;
        join->repeated_at = place;
        join->first_at = tally->sent_at;
    }
}

/* Ids such as base64's differ in case by design, so only a receive with no send is suspect. */
static void search_lookalikes(struct join *join)
{
    ARRAY(struct cursor) unsent = {0}; /* by folded id */
    struct names folds = {0};

    ARRAY_FOR_EACH (tally, join->tallies) {
        if (tally->send != NO_SEND)
            continue;

        char *id = spell_id(join->messages, tally->id), *folded = lookalike_fold(id);

        if (names_add(&folds, folded, strlen(folded)) == unsent.count)
            ARRAY_PUSH(unsent, tally->id);
        free(folded);
        free(id);
    }
    ARRAY_FOR_EACH (tally, join->tallies) {
        if (!unsent.count || tally->send == NO_SEND)
            continue;

        char *id = spell_id(join->messages, tally->id), *folded = lookalike_fold(id);
        uint32_t number = names_find(&folds, folded, strlen(folded));
        char *received = number == NAME_NONE ? NULL : spell_id(join->messages, unsent.items[number]);

        if (received)
            lookalikes_add(&join->messages->lookalikes, "messages", id, received);
        free(received);
        free(folded);
        free(id);
    }
    ARRAY_FREE(unsent);
    names_free(&folds);
}

static void join_lane(struct join *join)
{
    struct messages *messages = join->messages;

    join->tallies.count = 0;
    empty_slots(join, join->slots.count);
    for (struct cursor lane = cursor_over(join->lane.items, join->lane.count); cursor_left(&lane);)
        count_mention(join, &lane);
    ARRAY_FOR_EACH (tally, join->tallies) {
        if (tally->send == NO_SEND)
            continue;
        messages->receives.items[tally->send] =
            tally->receives < UINT8_MAX ? (uint8_t)tally->receives : UINT8_MAX;
        if (tally->receives >= UINT8_MAX)
            map_put(&messages->many_receives, 0, tally->send, tally->receives);
    }
    if (messages->any_unfolded)
        search_lookalikes(join);
}

int messages_join(struct messages *messages, struct spool *spool, char *const *files, struct error *error)
{
    struct join join = {.messages = messages};
    int status = 0;

    for (struct spool_lane *lane = messages->lanes; lane < messages->lanes + MESSAGE_LANES && !status;
         lane++) {
        join.lane.count = 0;
        status = spool_read_lane(spool, lane, &join.lane, error);
        bytes_add(&join.lane, lane->open.items, lane->open.count);
        spool_free_lane(spool, lane);
        if (!status && join.lane.count)
            join_lane(&join);
    }
    if (!status && join.repeated_id)
        status = error_set(error, EINVAL,
                           "%s:%" PRIu32 ": message '%.200s' is sent twice, here and at %s:%" PRIu32
                           "; give each send its own id",
                           files[join.repeated_at.file], join.repeated_at.line, join.repeated_id,
                           files[join.first_at.file], join.first_at.line);
    free(join.repeated_id);
    ARRAY_FREE(join.lane);
    ARRAY_FREE(join.tallies);
    ARRAY_FREE(join.slots);
    return status;
}

void messages_free(struct messages *messages, struct spool *spool)
{
    for (size_t i = 0; i < MESSAGE_LANES; i++)
        spool_free_lane(spool, &messages->lanes[i]);
    names_free(&messages->prefixes);
    ARRAY_FREE(messages->endpoints);
    ARRAY_FREE(messages->receives);
    map_free(&messages->many_receives);
    lookalikes_free(&messages->lookalikes);
}
