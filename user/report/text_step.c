#include "report/text.h"

#include "report/wording.h"

#include <arpa/inet.h>
#include <inttypes.h>

enum {
    NAME_COLUMNS = 10
};

static void put_message(struct pen *pen, const char *verb, const struct message *message)
{
    const struct endpoint *endpoint = message->endpoint;

    pen_put(pen, STYLE_MESSAGE, "  %s", verb);
    if (!endpoint)
        return;
    if (endpoint->transport == TRANSPORT_NAMED) {
        pen_put(pen, STYLE_PLAIN, " %s", endpoint->name ?: "");
        if (message->position)
            pen_put(pen, STYLE_PLAIN, "%" PRIu64, message->position - 1);
        return;
    }
    if (message->length)
        pen_put(pen, STYLE_PLAIN, " %s,", wording_count(message->length, "byte").text);
    pen_put(pen, STYLE_PLAIN, " %s", wording_transport(endpoint->transport));
    if (endpoint->name) {
        pen_put(pen, STYLE_PLAIN, " %s", endpoint->name);
    } else if (endpoint->remote.port) {
        char ip[INET6_ADDRSTRLEN] = "";
        struct in6_addr address;

        memcpy(&address, endpoint->remote.ip, sizeof(address));
        if (IN6_IS_ADDR_V4MAPPED(&address))
            pen_put(pen, STYLE_PLAIN, " %s:%u", inet_ntop(AF_INET, address.s6_addr + 12, ip, sizeof(ip)),
                    endpoint->remote.port);
        else
            pen_put(pen, STYLE_PLAIN, " [%s]:%u", inet_ntop(AF_INET6, &address, ip, sizeof(ip)),
                    endpoint->remote.port);
    }
}

void text_step(const struct printer *printer, const struct step *step)
{
    const struct catalog *catalog = printer->catalog;
    const struct event *event = step->event;
    const char *site = event->assignment_count ? wording_site(catalog, event->site) : NULL;
    struct pen pen = pen_start(printer, 0, 4);

    pen_put(&pen, STYLE_FAINT, "%s", wording_instant_near(step->stamp.l, step->stamp.l).text);
    pen_put(&pen, STYLE_STRONG, "  %-*s", NAME_COLUMNS, catalog_process_name(catalog, event->process));
    if (event->flags & EVENT_START)
        pen_put(&pen, STYLE_PLAIN, "  start");
    if (event->flags & EVENT_RECEIVE)
        put_message(&pen, "receive", &event->receive);
    if (step->origin.process != ID_NONE)
        pen_put(&pen, STYLE_PLAIN, " from %s", catalog_process_name(catalog, step->origin.process));
    for (size_t i = 0; i < event->assignment_count; i++) {
        char *words = wording_assignment(catalog, &event->assignments[i]);

        pen_put(&pen, STYLE_STRONG, "  %s", words);
        free(words);
    }
    if (site)
        pen_put(&pen, STYLE_FAINT, "  (%s)", site);
    if (event->flags & EVENT_SEND)
        put_message(&pen, "send", &event->send);
    if (event->flags & EVENT_LOST)
        pen_put(&pen, STYLE_WARY, "  %s lost", wording_count(event->lost, "event").text);
    if (event->flags & EVENT_EXIT)
        pen_put(&pen, STYLE_PLAIN, "  exit");
    if (event->flags & EVENT_END)
        pen_put(&pen, STYLE_PLAIN, "  end");
    pen_end(&pen);
}
