/* What a monitor listens to: its pipes and files, and the recorders of a run on a NATS server. */
#pragma once

#include "cli/settings.h"
#include "fleet/fetcher.h"
#include "fleet/membership.h"
#include "trace/input.h"

extern const struct option_spec host_options[];

struct hosts {
    struct catalog catalog;
    struct membership *membership;
    int64_t silence_ns;
    struct input *input; /* NULL if only a run is named */
    bool has_pipe;
    bool live; /* once they have gathered: whether any of them is still recording */

    struct run_url url;
    struct fetcher *fetcher; /* NULL if no run is named */
    ARRAY(struct source *) remotes;
    int64_t cut_off_ns;         /* when the server was last away, on the monotonic clock */
    size_t wanted_count;        /* from --hosts N */
    ARRAY(char *) wanted_names; /* from --hosts NAME,... */
};

/* Free them also after a failure. */
int hosts_open(const struct args *args, struct hosts *hosts, struct error *error);

/* Waits until the hosts have introduced themselves, saying who is awaited. Returns 1 if stopped first. */
int hosts_gather(struct hosts *hosts, const struct check_settings *settings, struct error *error);

/* Passes on the server's doubts. Fails if it refuses to be read; an absence is waited out. */
int hosts_check_server(struct hosts *hosts, struct error *error);

/* Adds each recorder that has joined the run since, also on a host that had one, as a source of its own. */
void hosts_admit_latecomers(struct hosts *hosts, struct order *order);

/* Stops waiting for the recordings that are silent, once the server has the end of all the others. */
void hosts_give_up_on_the_dead(struct hosts *hosts);

/* Whether the server has more than has been read. */
bool hosts_have_backlog(const struct hosts *hosts);
bool hosts_are_cut_off(const struct hosts *hosts);

void hosts_free(struct hosts *hosts);
