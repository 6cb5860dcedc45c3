/* ntpd and NTPsec, through NTP's control messages (RFC 9327) on the loopback address. NTPsec's own client is
 * a Python program, too heavy to start every few seconds. */
#include "capture/daemons/daemons.h"

#include <arpa/inet.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/param.h>
#include <unistd.h>

enum {
    NTP_PORT = 123,
    VERSION_2_CONTROL = 2 << 3 | 6,
    READ_VARIABLES = 2,
    RESPONSE = 0x80,
    LEAP_UNSYNCHRONISED = 3,
    STRATUM_UNSYNCHRONISED = 16,
};

struct control {
    uint8_t mode, operation;
    uint16_t sequence, status, association, offset, count;
    char data[468];
};

#define HEADER_SIZE offsetof(struct control, data)

/* Association 0 is the system. So few variables always fit one datagram. */
static bool read_variables(const struct inquiry *inquiry, int fd, uint16_t association, const char *names,
                           struct answer *answer)
{
    struct control reply, request = {.mode = VERSION_2_CONTROL,
                                     .operation = READ_VARIABLES,
                                     .sequence = htons(association ? 2 : 1),
                                     .association = htons(association),
                                     .count = htons(strlen(names))};

    snprintf(request.data, sizeof(request.data), "%s", names);
    if (send(fd, &request, HEADER_SIZE + roundup(strlen(names), 4), 0) < 0 || !inquiry_await(inquiry, fd))
        return false;

    ssize_t size = recv(fd, &reply, sizeof(reply), 0);

    if (size < (ssize_t)HEADER_SIZE || reply.operation != (RESPONSE | READ_VARIABLES) ||
        reply.sequence != request.sequence || reply.offset || ntohs(reply.count) > size - HEADER_SIZE)
        return false;
    snprintf(answer->text, sizeof(answer->text), "%.*s", ntohs(reply.count), reply.data);
    return true;
}

/* In a list such as "leap=0, stratum=2". Empty if it is not there. */
static const char *value_of(const char *variables, const char *name)
{
    size_t length = strlen(name);

    for (const char *at = variables; *(at += strspn(at, ", \r\n")); at += strcspn(at, ","))
        if (!strncmp(at, name, length) && at[length] == '=')
            return at + length + 1;
    return "";
}

static double number_of(const char *variables, const char *name)
{
    const char *text = value_of(variables, name);
    char *end;
    double number = strtod(text, &end);

    return end != text ? number : NAN;
}

/* An address, or up to four letters. */
static uint32_t reference_of(const char *variables)
{
    const char *value = value_of(variables, "refid");
    char text[INET_ADDRSTRLEN] = "";
    uint32_t id;

    snprintf(text, sizeof(text), "%.*s", (int)strcspn(value, ", \r\n"), value);
    if (inet_pton(AF_INET, text, &id) != 1)
        memcpy(&id, text, sizeof(id));
    return ntohl(id);
}

bool ntpd_read(const char *variables, struct clock_sample *sample)
{
    double leap = number_of(variables, "leap"), stratum = number_of(variables, "stratum");
    double error_ms = fabs(number_of(variables, "offset")) + fabs(number_of(variables, "rootdisp")) +
                      fabs(number_of(variables, "rootdelay")) / 2;

    if (isnan(leap + stratum + error_ms))
        return false;
    if (leap >= LEAP_UNSYNCHRONISED || stratum >= STRATUM_UNSYNCHRONISED)
        return sample_refuse(sample, CLOCK_EVIDENCE_NONE);
    if (ntp_reference_is_local(reference_of(variables)))
        return sample_refuse(sample, CLOCK_EVIDENCE_LOCAL);
    return sample_bound(sample, CLOCK_EVIDENCE_NTPD, error_ms * (double)MILLISECOND);
}

static bool server_is_local(const struct inquiry *inquiry, int fd, const char *variables)
{
    double peer = number_of(variables, "peer");
    struct answer answer;

    return peer >= 1 && peer <= UINT16_MAX && read_variables(inquiry, fd, (uint16_t)peer, "refid", &answer) &&
           ntp_reference_is_local(reference_of(answer.text));
}

bool ntpd_ask(const struct inquiry *inquiry, struct clock_sample *sample)
{
    struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(NTP_PORT), .sin_addr = {htonl(INADDR_LOOPBACK)}};
    int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    struct answer system;

    if (fd < 0)
        return false;

    bool answered =
        !connect(fd, (struct sockaddr *)&address, sizeof(address)) &&
        read_variables(inquiry, fd, 0, "leap,stratum,rootdelay,rootdisp,refid,peer,offset", &system) &&
        ntpd_read(system.text, sample);

    if (answered && sample->evidence == CLOCK_EVIDENCE_NTPD && server_is_local(inquiry, fd, system.text))
        sample_refuse(sample, CLOCK_EVIDENCE_LOCAL_SERVER);
    close(fd);
    return answered;
}
