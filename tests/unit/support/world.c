#include "world.h"

#include "unit.h"

#include "base/nanos.h"

void world_init(struct world *world, size_t host_count, size_t batch_size)
{
    static const char *const hosts[WORLD_HOSTS] = {"h0", "h1", "h2"};
    struct error error;

    *world = (struct world){.host_count = host_count, .watermark_ns = TIME_MIN};
    for (uint32_t host = 0; host < host_count && host < WORLD_HOSTS; host++) {
        script_init(&world->hosts[host], hosts[host], batch_size);
        assert_ok(catalog_add_recorder(&world->catalog, &(struct recorder){.uid = host, .host = hosts[host]},
                                       &error),
                  &error);
        for (uint32_t serial = 0; serial < 2; serial++) {
            struct process process = {
                .given_name = serial ? "b" : "a", .recorder = host, .serial = serial, .clocks = EVENT_HAS_T};

            assert_ok(catalog_add_process(&world->catalog, &process, &error), &error);
        }
    }
}

void world_send(struct world *world, uint32_t process, int64_t t_ns, struct message message)
{
    script_send(&world->hosts[process / 2], process, t_ns, message);
}

void world_receive(struct world *world, uint32_t process, int64_t t_ns, struct message message)
{
    script_receive(&world->hosts[process / 2], process, t_ns, message);
}

static void take_step(struct world *world, struct step step)
{
    uint32_t process = step.event->process;

    require(process < WORLD_PROCESSES, "a step points to an event that has been overwritten");
    assert_int_equal(step.index, world->steps[process].count + 1);
    assert_true(step.stamp.l >= world->watermark_ns);
    if (step.index > 1) {
        assert_true(stamp_before(ARRAY_LAST(world->steps[process]).stamp, step.stamp));
        assert_true(stamp_before(ARRAY_LAST(world->steps[process]).hlc, step.hlc));
    }
    if (step.origin.process != ID_NONE) {
        require(step.origin.index <= world->steps[step.origin.process].count,
                "a receive came before its send");

        const struct step *send = &world->steps[step.origin.process].items[step.origin.index - 1];

        assert_memory_equal(&send->stamp, &step.origin.stamp, sizeof(send->stamp));
        assert_true(stamp_before(send->hlc, step.hlc));
    }
    step.event = NULL;
    ARRAY_PUSH(world->steps[process], step);
}

int world_run(struct world *world, struct order_options options, struct error *error)
{
    struct step_batch batch;
    int status;

    if (!world->order) {
        world->order = order_new(&world->catalog, &options);
        for (size_t host = 0; host < world->host_count; host++)
            order_add_source(world->order, &world->hosts[host].source);
    }
    while ((status = order_read(world->order, &batch, error)) == SOURCE_BATCH) {
        for (size_t i = 0; i < batch.step_count; i++)
            take_step(world, batch.steps[i]);
        for (size_t i = 0; i < batch.doubt_count; i++)
            ARRAY_PUSH(world->doubts, batch.doubts[i]);
        assert_true(batch.watermark_ns >= world->watermark_ns);
        world->watermark_ns = batch.watermark_ns;
    }
    return status;
}

void world_finish(struct world *world)
{
    struct error error;

    assert_ok(world_run(world, (struct order_options){.epsilon_ns = TIME_MAX}, &error), &error);
    assert_true(world->watermark_ns == TIME_MAX);
}

void assert_edge(const struct world *world, uint32_t receiver, uint64_t index, uint32_t sender,
                 uint64_t send_index)
{
    require(index <= world->steps[receiver].count, "process %u has no such event", receiver);

    const struct origin *origin = &world->steps[receiver].items[index - 1].origin;

    assert_int_equal(origin->process, sender);
    if (sender != ID_NONE)
        assert_int_equal(origin->index, send_index);
}

void assert_no_edge(const struct world *world, uint32_t receiver, uint64_t index)
{
    assert_edge(world, receiver, index, ID_NONE, 0);
}

void world_free(struct world *world)
{
    order_free(world->order);
    for (size_t host = 0; host < world->host_count; host++)
        source_free(&world->hosts[host].source);
    for (size_t process = 0; process < WORLD_PROCESSES; process++)
        ARRAY_FREE(world->steps[process]);
    ARRAY_FREE(world->doubts);
    catalog_free(&world->catalog);
}
