#include "support/unit.h"

#include "capture/wire_cgroup.h"
#include "capture/wire_flows.h"
#include "capture/wire_packet.h"

#include <arpa/inet.h>
#include <netinet/ip.h>
#include <netinet/tcp.h>

struct segment {
    struct iphdr ip;
    struct tcphdr tcp;
};

static struct segment segment_of(uint32_t seq, uint16_t length)
{
    return (struct segment){
        .ip = {.version = 4,
               .ihl = 5,
               .tot_len = htons(sizeof(struct segment) + length),
               .protocol = IPPROTO_TCP,
               .saddr = htonl(0x0a000001),
               .daddr = htonl(0x0a000002)},
        .tcp = {.source = htons(1000), .dest = htons(2000), .seq = htonl(seq), .doff = 5},
    };
}

static bool parses(struct segment segment, size_t size, uint32_t packet_length, struct wire_packet *packet)
{
    return wire_packet_parse((const uint8_t *)&segment, size, packet_length, false, packet);
}

TEST(the_length_comes_from_the_ip_header_unless_that_is_zero)
{
    struct segment segment = segment_of(77, 2);
    struct wire_packet packet;

    assert_true(parses(segment, sizeof(segment), 46, &packet));
    assert_int_equal(packet.length, 2);
    assert_int_equal(packet.position, 77);
    assert_int_equal(packet.tuple.local_port, 2000);

    segment.ip.tot_len = 0;
    segment.tcp.syn = 1;
    assert_true(parses(segment, sizeof(segment), 100040, &packet));
    assert_int_equal(packet.length, 100000);
    assert_int_equal(packet.position, 78);
}

TEST(headers_that_are_cut_short_or_lie_are_refused)
{
    struct segment good = segment_of(77, 10), bad[5] = {good, good, good, good, good};
    struct wire_packet packet;

    for (size_t size = 0; size < sizeof(good); size++)
        assert_false(parses(good, size, 50, &packet));
    assert_false(parses(good, sizeof(good), 49, &packet));
    bad[0].ip.ihl = 4;
    bad[1].ip.ihl = 15;
    bad[2].ip.frag_off = htons(1);
    bad[3].tcp.doff = 4;
    bad[4].tcp.doff = 15;
    for (size_t i = 0; i < 5; i++)
        assert_false(parses(bad[i], sizeof(good), 50, &packet));
}

static struct message taken(struct wire_flows *flows, uint16_t connection, uint32_t seq, uint16_t length)
{
    struct segment segment = segment_of(seq, length);
    struct packet_record record = {.length = sizeof(segment) + length,
                                   .connection = connection,
                                   .captured = sizeof(segment),
                                   .outgoing = 1};
    struct message message = {0};

    memcpy(record.headers, &segment, sizeof(segment));
    wire_flows_take(flows, &record, &message);
    return message;
}

TEST(only_the_first_transmission_of_a_byte_counts)
{
    const struct socket_options options = {.wire = "eth0"};
    struct wire_flows *flows = wire_flows_new(&options, 1, 2, 3);

    assert_int_equal(taken(flows, 1, UINT32_MAX - 4, 10).length, 10);
    assert_int_equal(taken(flows, 1, UINT32_MAX - 4, 10).length, 0);

    struct message partly_new = taken(flows, 1, 2, 10);

    assert_int_equal(partly_new.position, 5);
    assert_int_equal(partly_new.length, 7);
    assert_int_equal(taken(flows, 2, 2, 10).length, 10);
    wire_flows_free(flows);
}

static int find_cgroup(const char *membership, const char *mounts, char **folder, struct error *error)
{
    FILE *first = fmemopen((char *)membership, strlen(membership), "r");
    FILE *second = fmemopen((char *)mounts, strlen(mounts), "r");
    int status = wire_cgroup_find(first, second, folder, error);

    fclose(first);
    fclose(second);
    return status;
}

TEST(a_cgroup_is_found_under_its_mount_but_the_root_is_refused)
{
    const char *mounts = "cgroup /c/cpu cgroup rw 0 0\nnone /c/all\\040two cgroup2 rw 0 0\n";
    struct error error;
    char *folder = NULL;

    assert_fails_with(find_cgroup("1:cpu:/a\n0::/\n", mounts, &folder, &error), &error, "root cgroup");
    assert_fails_with(find_cgroup("0::/../b\n", mounts, &folder, &error), &error, "outside");
    assert_fails_with(find_cgroup("0::/a\n", "proc /proc proc rw 0 0\n", &folder, &error), &error, "cgroup2");
    assert_ok(find_cgroup("1:cpu:/\n0::/a.slice/b\n", mounts, &folder, &error), &error);
    assert_string_equal(folder, "/c/all two/a.slice/b");
    free(folder);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_length_comes_from_the_ip_header_unless_that_is_zero),
        cmocka_unit_test(headers_that_are_cut_short_or_lie_are_refused),
        cmocka_unit_test(only_the_first_transmission_of_a_byte_counts),
        cmocka_unit_test(a_cgroup_is_found_under_its_mount_but_the_root_is_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
