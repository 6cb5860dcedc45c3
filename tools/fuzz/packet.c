/* The headers of packets: a run of records as --wire's filter makes them, with the sizes in them at fault
 * too. */
#include "support/fuzz.h"

#include "base/alloc.h"
#include "base/nanos.h"
#include "capture/wire_flows.h"
#include "capture/wire_packet.h"

#include <netinet/in.h>
#include <string.h>
#include <sys/param.h>

#define FIELDS_SIZE (sizeof(struct packet_record) - sizeof(struct record_header))

/* From a copy of just the captured size, so that a read past it is caught. */
static void parse_exactly(const struct packet_record *record)
{
    size_t size = MIN(record->captured, sizeof(record->headers));
    uint8_t *bytes = xmemdup(record->headers, size);
    struct wire_packet packet;

    if (wire_packet_parse(bytes, size, record->length, record->outgoing, &packet)) {
        bool tcp = packet.tuple.protocol == IPPROTO_TCP;

        FUZZ_REQUIRE(tcp ? packet.length > 0 && packet.length < record->length : packet.length <= UINT16_MAX);
        FUZZ_REQUIRE(tcp ? packet.position <= UINT32_MAX : packet.position != 0);
    }
    free(bytes);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const struct socket_options options = {.wire = "eth0"};
    struct wire_flows *flows = wire_flows_new(&options, 1, 2, 3);

    for (size_t at = 0; at < size; at += FIELDS_SIZE) {
        struct packet_record record = {.header.stamp.t_ns = (int64_t)at * SECOND};
        struct message message;

        memcpy((char *)&record + sizeof(record.header), data + at, MIN(size - at, FIELDS_SIZE));
        parse_exactly(&record);
        if (wire_flows_take(flows, &record, &message)) {
            FUZZ_REQUIRE(message.endpoint->id);
            FUZZ_REQUIRE(message.length || message.endpoint->transport == TRANSPORT_UDP);
        }
        wire_flows_forget_idle(flows, record.header.stamp.t_ns);
    }
    wire_flows_conclude(flows, 0);
    wire_flows_free(flows);
    return 0;
}
