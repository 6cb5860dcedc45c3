/* Where a run is kept: nats://[USER:PASSWORD@|TOKEN@]HOST[:PORT][,HOST[:PORT]].../RUN, or the same with
 * tls://. The secrets are split off at once, and no error repeats the text that held them. */
#pragma once

#include "base/array.h"
#include "base/error.h"

#include <stdbool.h>

struct run_url {
    char *name;            /* the URL without its secrets */
    char *run;             /* fit for a subject, a stream's name and a file's name */
    ARRAY(char *) servers; /* "nats://host:port" */
    bool tls;
    char *user, *password, *token; /* NULL where the URL has none */
};

bool run_url_recognise(const char *text);

/* Free the URL also after a failure. */
int run_url_parse(const char *text, struct run_url *url, struct error *error);

/* Overwrites the secrets in a word of the command line, which other users can read in /proc. */
void run_url_conceal(char *text);

void run_url_free(struct run_url *url);

/* A copy with '_' for each character that cannot be in a run's name or in one part of a subject. */
char *run_url_plain_word(const char *text);
