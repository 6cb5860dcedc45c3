#include "sample.h"

#include "base/nanos.h"
#include "base/rng.h"
#include "trace/recording/encoder.h"
#include "unit.h"

#define EPOCH_NS INT64_C(1700000000000000000)

enum {
    BATCH_EVENTS = 100,
    BOTH = EVENT_HAS_T | EVENT_HAS_HLC,
};

struct sample {
    struct source source;
    struct catalog *catalog;
    size_t batch, batches, exchanges, exchanges_a_connection;
    struct rng rng;
    int64_t now_ns;
    uint32_t sequence[2];
    struct endpoint endpoints[BATCH_EVENTS];
    struct event events[BATCH_EVENTS];
    struct assignment assignments[BATCH_EVENTS];
    struct doubt doubts[2];
    struct clock_sample clock_samples[2];
    struct packet packets[2];
};

static void free_sample(struct source *source)
{
    free(CONTAINER_OF(source, struct sample, source));
}

static void add_process(struct catalog *catalog, struct process process, uint32_t variables)
{
    struct error error;
    int id = catalog_add_process(catalog, &process, &error);

    assert_ok(id, &error);
    for (uint32_t variable = 0; variable < variables; variable++)
        catalog_declare(catalog, (uint32_t)id, variable);
}

static struct sample *sample_new(struct catalog *catalog,
                                 int (*read)(struct source *, struct batch *, struct error *))
{
    struct recorder recorder = {0x1122334455667788, "db-1", "8d5c-boot", "6.1.0", "0.1.0",
                                -3 * MILLISECOND,   false,  {0}};
    struct sample *sample = NEW(struct sample);
    struct error error;

    sample->source = (struct source){.read = read, .free = free_sample, .name = "sample", .fd = -1};
    sample->catalog = catalog;
    sample->now_ns = EPOCH_NS;
    assert_ok(catalog_add_recorder(catalog, &recorder, &error), &error);
    assert_ok(catalog_add_variable(catalog, "count", 5, &error), &error);
    assert_ok(catalog_add_variable(catalog, "busy", 4, &error), &error);
    assert_ok(catalog_add_site(catalog, &(struct site){"--init", NULL, true}, &error), &error);
    assert_ok(catalog_add_site(catalog, &(struct site){"serve", "count=arg0@serve", false}, &error), &error);
    for (uint32_t i = 0; i < 2; i++)
        add_process(catalog,
                    (struct process){.given_name = i ? "b" : "a",
                                     .serial = i,
                                     .pid = 100 + i,
                                     .command = "server",
                                     .clocks = BOTH},
                    2);
    return sample;
}

static struct event *add_event(struct sample *sample, struct batch *batch, uint32_t process, uint16_t flags)
{
    struct event *event = &sample->events[batch->event_count++];

    sample->now_ns += 2000 + (int64_t)rng_below(&sample->rng, 200000);
    *event = (struct event){
        .order_ns = sample->now_ns,
        .process = process,
        .flags = flags | sample->catalog->processes.items[process].clocks,
        .t_ns = sample->now_ns,
        .hlc.l = sample->now_ns,
        .site = ID_NONE,
    };
    batch->events = sample->events;
    batch->watermark_ns = sample->now_ns;
    return event;
}

static void assign(struct event *event, const struct assignment *assignments, uint16_t count, uint32_t site)
{
    event->assignments = assignments;
    event->assignment_count = count;
    event->site = site;
}

static struct endpoint socket_end(enum transport transport, uint64_t number, bool client)
{
    struct address server = {{[10] = 0xff, 0xff, 10, 0, 0, 1}, 6379};
    struct address caller = {{[10] = 0xff, 0xff, 10, 0, 0, 2}, (uint16_t)(32768 + number % 28000)};

    return (struct endpoint){
        .id = hash_pair(number, client),
        .transport = transport,
        .scope = 0xfedcba9876543210,
        .local = client ? caller : server,
        .remote = client ? server : caller,
        .first_send_seq = (uint32_t)hash_pair(number, 2 + client),
        .first_receive_seq = (uint32_t)hash_pair(number, 3 - client),
    };
}

static void add_beginning(struct sample *sample, struct batch *batch)
{
    static const struct assignment extremes[] = {{.value = INT64_MIN, .variable = 0},
                                                 {.value = INT64_MAX, .variable = 1}};

    assign(add_event(sample, batch, 0, EVENT_START), extremes, 2, 0);
    add_event(sample, batch, 1, EVENT_START);
    for (enum transport transport = TRANSPORT_TCP; transport <= TRANSPORT_UNIX_DATAGRAM; transport++) {
        struct endpoint *ends = &sample->endpoints[2 * transport];

        for (int i = 0; i < 2; i++) {
            ends[i] = socket_end(transport, transport, !i);
            ends[i].name = transport == TRANSPORT_UNIX_STREAM ? "/run/db.sock" : NULL;
            ends[i].send_link = 10 * transport + i;
            ends[i].receive_link = 10 * transport + !i;
        }
        add_event(sample, batch, 0, EVENT_SEND)->send = (struct message){&ends[0], UINT32_MAX - 3, 10};
        add_event(sample, batch, 1, EVENT_RECEIVE)->receive = (struct message){&ends[1], UINT32_MAX - 3, 10};
    }
    add_event(sample, batch, 0, EVENT_SEND | EVENT_WEAKENED)->send =
        (struct message){&sample->endpoints[2], 6, 0};
    sample->packets[0] = (struct packet){EPOCH_NS + 9, 0, true, {&sample->endpoints[2], 6, 1448}};
    sample->packets[1] = (struct packet){EPOCH_NS + 5, 0, false, {&sample->endpoints[3], 6, 1448}};
    batch->packets = sample->packets;
    batch->packet_count = 2;
}

static void add_trouble(struct sample *sample, struct batch *batch)
{
    int64_t from_ns = sample->now_ns;
    struct event *event = add_event(sample, batch, 0, EVENT_LOST);

    event->lost = 5000000000;
    event->hlc = (struct stamp){event->order_ns + 700, 300};
    add_event(sample, batch, 1, 0)->t_ns -= SECOND;
    sample->doubts[0] = doubt_make(DOUBT_LOST, 0, from_ns, event->t_ns, "a lost events");
    sample->doubts[1] = doubt_make(DOUBT_BLIND, ID_NONE, sample->now_ns, TIME_MAX, "b ran another program");
    batch->doubts = sample->doubts;
    batch->doubt_count = 2;
    sample->clock_samples[0] = (struct clock_sample){0, CLOCK_EVIDENCE_CHRONY, from_ns, 250 * MICROSECOND};
    sample->clock_samples[1] = (struct clock_sample){0, CLOCK_EVIDENCE_ADJTIMEX, sample->now_ns, MILLISECOND};
    batch->clock_samples = sample->clock_samples;
    batch->clock_sample_count = 2;
    for (size_t i = 0; i < 2; i++)
        catalog_note_clock(sample->catalog, &sample->clock_samples[i]);
}

static void add_newcomers(struct sample *sample, struct batch *batch)
{
    static const struct assignment one = {.value = 1};
    struct error error;

    assert_ok(catalog_add_recorder(sample->catalog, &(struct recorder){.uid = 2, .host = "db-2"}, &error),
              &error);
    add_process(sample->catalog, (struct process){.given_name = "a", .recorder = 1, .clocks = EVENT_HAS_T},
                1);
    add_process(sample->catalog,
                (struct process){.given_name = "κ \"1\"", .recorder = ID_NONE, .clocks = EVENT_HAS_HLC}, 0);
    sample->endpoints[0] = (struct endpoint){.id = hash_bytes("fork", 4), .name = "fork"};
    add_event(sample, batch, 0, EVENT_SEND)->send = (struct message){sample->endpoints, 43, 1};

    struct event *relay = add_event(sample, batch, 2, EVENT_RECEIVE | EVENT_SEND);

    relay->receive = (struct message){sample->endpoints, 43, 0};
    relay->send = (struct message){sample->endpoints, 0, 1};
    assign(relay, &one, 1, 1);
    add_event(sample, batch, 3, EVENT_RECEIVE)->receive = (struct message){sample->endpoints, 0, 0};
    add_event(sample, batch, 1, EVENT_EXIT);
    add_event(sample, batch, 0, EVENT_END);
}

static int read_everything(struct source *source, struct batch *batch, struct error *error)
{
    static void (*const parts[])(struct sample *, struct batch *) = {add_beginning, add_trouble,
                                                                     add_newcomers};
    struct sample *sample = CONTAINER_OF(source, struct sample, source);

    (void)error;
    if (sample->batch == COUNT_OF(parts))
        return SOURCE_END;
    parts[sample->batch++](sample, batch);
    return SOURCE_BATCH;
}

struct source *sample_of_everything(struct catalog *catalog)
{
    return &sample_new(catalog, read_everything)->source;
}

static void add_roles(struct sample *sample, struct batch *batch)
{
    static const struct assignment values[] = {
        {.variable = 0, .value = 3},
        {.variable = 2, .text = "leader"},
        {.variable = 3, .key = "orders", .value = -5},
        {.variable = 3, .key = "7", .text = "leader"},
        {.variable = 3, .key = "", .text = ""},
        {.variable = 3, .key = "\xff\n</script>", .value = 1},
    };
    struct catalog *catalog = sample->catalog;
    struct error error;

    assert_ok(catalog_add_variable(catalog, "role", 4, &error), &error);
    assert_ok(catalog_add_variable(catalog, "held", 4, &error), &error);
    add_process(catalog,
                (struct process){.given_name = "c",
                                 .serial = 2,
                                 .clocks = BOTH,
                                 .outset = {true, 1},
                                 .identity = 0xabcdef0123456789,
                                 .launched = true},
                4);
    for (size_t i = 0; i < COUNT_OF(values); i++)
        catalog_add_kinds(catalog, values[i].variable, assignment_kinds(&values[i]));
    assert_ok(catalog_add_probe(catalog, &(struct site_probe){"count=arg0@serve", 1, 0}, &error), &error);
    catalog_add_notice(catalog, NOTICE_PROBING, "serve may be inlined");
    assign(add_event(sample, batch, 2, EVENT_START), values, COUNT_OF(values), 0);
}

static void add_socket_details(struct sample *sample, struct batch *batch)
{
    struct endpoint *ends = sample->endpoints;

    ends[0] = socket_end(TRANSPORT_TCP, 1, true);
    ends[0].send_origin = UINT32_MAX;
    ends[0].receive_origin = 77;
    ends[1] = socket_end(TRANSPORT_UDP, 2, true);
    ends[1].flags = ENDPOINT_ON_LOOPBACK;
    ends[2] = socket_end(TRANSPORT_PIPE, 3, true);
    ends[2].flags = ENDPOINT_RESOLVED;
    for (int i = 0; i < 3; i++)
        add_event(sample, batch, 0, EVENT_SEND)->send = (struct message){&ends[i], 100, 10};
    catalog_add_notice(sample->catalog, NOTICE_CHILD_LEFT, "c left a child running");
}

static void add_changes(struct sample *sample, struct batch *batch)
{
    static const struct assignment values[] = {{.variable = 3, .key = "orders"}, {.variable = 2, .value = 9}};

    catalog_add_kinds(sample->catalog, 1, VARIABLE_PLAIN);
    assign(add_event(sample, batch, 2, 0), &values[0], 1, 1);
    assign(add_event(sample, batch, 2, 0), &values[1], 1, 1);
}

static int read_additions(struct source *source, struct batch *batch, struct error *error)
{
    static void (*const parts[])(struct sample *, struct batch *) = {add_roles, add_socket_details,
                                                                     add_changes};
    struct sample *sample = CONTAINER_OF(source, struct sample, source);

    (void)error;
    if (sample->batch == COUNT_OF(parts))
        return SOURCE_END;
    parts[sample->batch++](sample, batch);
    return SOURCE_BATCH;
}

struct source *sample_of_additions(struct catalog *catalog)
{
    return &sample_new(catalog, read_additions)->source;
}

/* Four events: the sender counts, sends, and the receiver reads and becomes busy or idle. */
static void add_exchange(struct sample *sample, struct batch *batch)
{
    uint64_t connection = sample->exchanges / sample->exchanges_a_connection;
    uint32_t sender = (uint32_t)rng_below(&sample->rng, 2);
    uint32_t length = 20 + (uint32_t)rng_below(&sample->rng, 400);
    struct endpoint *ends = &sample->endpoints[batch->event_count];
    struct assignment *values = &sample->assignments[batch->event_count];

    for (int i = 0; i < 2; i++) {
        ends[i] = socket_end(TRANSPORT_TCP, connection, !i);
        if (sample->exchanges % sample->exchanges_a_connection == 0)
            sample->sequence[i] = ends[i].first_send_seq;
    }
    values[0] = (struct assignment){.value = (int64_t)++sample->exchanges, .variable = 0};
    values[1] = (struct assignment){.value = (int64_t)rng_below(&sample->rng, 2), .variable = 1};
    assign(add_event(sample, batch, sender, 0), &values[0], 1, 1);
    add_event(sample, batch, sender, EVENT_SEND)->send =
        (struct message){&ends[sender], sample->sequence[sender], length};
    add_event(sample, batch, !sender, EVENT_RECEIVE)->receive =
        (struct message){&ends[!sender], sample->sequence[sender], length};
    assign(add_event(sample, batch, !sender, 0), &values[1], 1, 1);
    sample->sequence[sender] += length;
}

static int read_traffic(struct source *source, struct batch *batch, struct error *error)
{
    struct sample *sample = CONTAINER_OF(source, struct sample, source);
    size_t number = sample->batch++;

    (void)error;
    if (number > sample->batches + 1)
        return SOURCE_END;
    for (uint32_t process = 0; process < 2 && (!number || number > sample->batches); process++)
        add_event(sample, batch, process, number ? EVENT_END : EVENT_START);
    while (number && number <= sample->batches && batch->event_count < BATCH_EVENTS)
        add_exchange(sample, batch);
    return SOURCE_BATCH;
}

struct source *sample_of_traffic(struct catalog *catalog, size_t batches, size_t exchanges_a_connection)
{
    struct sample *sample = sample_new(catalog, read_traffic);

    sample->batches = batches;
    sample->exchanges_a_connection = exchanges_a_connection;
    return &sample->source;
}

struct memory_sink {
    struct block_sink sink;
    struct bytes bytes;
};

static int put_in_memory(struct block_sink *sink, const uint8_t *block, size_t size, struct error *error)
{
    (void)error;
    assert_true(size < 512000);
    bytes_add(&CONTAINER_OF(sink, struct memory_sink, sink)->bytes, block, size);
    return 0;
}

struct bytes sample_encode(struct source *source, const struct catalog *catalog, bool flush)
{
    struct memory_sink memory = {.sink.put = put_in_memory};
    struct encoder *encoder = encoder_new(catalog, 1, &memory.sink);
    struct error error;
    struct batch batch;

    while (source_read(source, &batch, &error) == SOURCE_BATCH) {
        assert_ok(encoder_add(encoder, &batch, &error), &error);
        if (flush)
            assert_ok(encoder_flush(encoder, &error), &error);
    }
    assert_ok(encoder_finish(encoder, &error), &error);
    encoder_free(encoder);
    source_free(source);
    return memory.bytes;
}
