/* Who a connection says it is: from the URL, or else from NATS's own variables. They are read anew for each
 * connection, so that files can be rotated, and no error repeats a secret. */
#pragma once

#include "fleet/url.h"

#include <nats/nats.h>

struct credentials {
    const char *user, *password, *token;
    const char *ca_path, *certificate_path, *key_path;
    char *jwt, *seed; /* from NATS_CREDS */
    /* Set when a connection was given up because its nonce could not be signed. The next has another. */
    bool needs_new_nonce;
};

/* Free them also after a failure. */
int credentials_read(const struct run_url *url, struct credentials *credentials, struct error *error);

/* The options borrow the credentials until the connection has been made. */
natsStatus credentials_apply(struct credentials *credentials, bool tls, natsOptions *options);

void credentials_free(struct credentials *credentials);
