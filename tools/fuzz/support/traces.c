#include "traces.h"

#include "base/nanos.h"
#include "order/order.h"
#include "trace/input.h"
#include "trace/lines/printer.h"

#include <fcntl.h>
#include <unistd.h>

static void check_event(const struct event *event, const struct catalog *catalog)
{
    FUZZ_REQUIRE(event->process < catalog->processes.count);
    FUZZ_REQUIRE(event->site == ID_NONE || event->site < catalog->sites.count);
    FUZZ_REQUIRE(event->flags & (EVENT_HAS_T | EVENT_HAS_HLC));
    FUZZ_REQUIRE(!(event->flags & EVENT_SEND) || event->send.endpoint->transport < TRANSPORT_COUNT);
    FUZZ_REQUIRE(!(event->flags & EVENT_RECEIVE) || event->receive.endpoint->transport < TRANSPORT_COUNT);
    for (size_t i = 0; i < event->assignment_count; i++)
        FUZZ_REQUIRE(catalog_has_variable(catalog, event->process, event->assignments[i].variable));
}

static void check_source(struct source *source, const struct catalog *catalog)
{
    int64_t floor_ns = TIME_MIN;
    struct error error;
    struct batch batch;

    while (source_read(source, &batch, &error) == SOURCE_BATCH) {
        for (size_t i = 0; i < batch.event_count; i++) {
            check_event(&batch.events[i], catalog);
            FUZZ_REQUIRE(batch.events[i].order_ns >= floor_ns);
            floor_ns = batch.events[i].order_ns;
        }
        for (size_t i = 0; i < batch.doubt_count; i++) {
            FUZZ_REQUIRE(batch.doubts[i].from_ns <= batch.doubts[i].to_ns);
            FUZZ_REQUIRE(batch.doubts[i].process == ID_NONE ||
                         batch.doubts[i].process < catalog->processes.count);
        }
        for (size_t i = 0; i < batch.packet_count; i++)
            FUZZ_REQUIRE(batch.packets[i].recorder < catalog->recorders.count &&
                         batch.packets[i].message.endpoint);
        FUZZ_REQUIRE(batch.watermark_ns >= floor_ns);
        floor_ns = batch.watermark_ns;
    }
}

static void print_in_order(struct input *input, const struct catalog *catalog)
{
    struct order *order = order_new(catalog, &(struct order_options){.epsilon_ns = 10});
    int fd = open("/dev/null", O_WRONLY | O_CLOEXEC);
    struct line_printer *printer = line_printer_new(catalog, fd, "/dev/null");
    struct step_batch batch;
    struct error error;

    for (size_t i = 0; i < input_source_count(input); i++)
        order_add_source(order, input_source(input, i));
    while (order_read(order, &batch, &error) == SOURCE_BATCH) {
        for (size_t i = 0; i < batch.step_count; i++) {
            const struct step *step = &batch.steps[i];
            struct line_context context = {step->index, step->hlc, step->origin.process, step->origin.index,
                                           NULL};

            FUZZ_REQUIRE(!line_printer_event(printer, step->event, &context, &error));
        }
        for (size_t i = 0; i < batch.doubt_count; i++)
            line_printer_doubt(printer, &batch.doubts[i]);
    }
    FUZZ_REQUIRE(order_totals(order) && !line_printer_finish(printer, &error));
    line_printer_free(printer);
    order_free(order);
    close(fd);
}

void fuzz_read_trace(const uint8_t *data, size_t size)
{
    struct fuzz_file file = fuzz_file_new(data, size);
    struct catalog catalog = {0};
    struct error error = {{0}};
    struct input *input;
    bool opened = !input_open((const char *[]){file.path}, 1, INPUT_WHOLE, &catalog, &input, &error);

    FUZZ_REQUIRE(opened || error.text[0]);
    if (opened) {
        uint64_t generation = catalog.generation;

        for (size_t i = 0; i < input_source_count(input); i++)
            check_source(input_source(input, i), &catalog);
        FUZZ_REQUIRE(catalog.generation == generation);
        FUZZ_REQUIRE(!input_rewind(input, &error));
        print_in_order(input, &catalog);
    }
    input_free(input);
    catalog_free(&catalog);
    close(file.fd);
}
