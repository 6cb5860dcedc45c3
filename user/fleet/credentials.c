#include "fleet/credentials.h"

#include <stdio.h>
#include <unistd.h>

static const char *variable(const char *name)
{
    const char *value = getenv(name);

    return value && *value ? value : NULL;
}

static int read_path(const char *name, const char **path, struct error *error)
{
    *path = variable(name);
    /* The value is not shown: people do put a file's contents where its name belongs. */
    return *path && access(*path, R_OK) ? error_errno(error, "cannot read the file that %s names", name) : 0;
}

static void free_secret(char *text, size_t size)
{
    if (text)
        explicit_bzero(text, size);
    free(text);
}

/* The file holds the user's JWT and then its seed, each on a line between two rules of dashes. */
static int read_creds_file(const char *path, struct credentials *credentials, struct error *error)
{
    static const char blanks[] = " \t\r\n";
    FILE *file = fopen(path, "re");
    char *line = NULL;
    size_t capacity = 0;
    bool inside = false;

    if (!file)
        return error_errno(error, "cannot read the file that NATS_CREDS names");
    while (!credentials->seed && getline(&line, &capacity, file) > 0) {
        const char *word = line + strspn(line, blanks);

        if (!strncmp(word, "---", 3))
            inside = !inside;
        else if (inside && *word)
            *(credentials->jwt ? &credentials->seed : &credentials->jwt) =
                xstrndup(word, strcspn(word, blanks));
    }
    free_secret(line, capacity);
    fclose(file);
    return credentials->seed
               ? 0
               : error_set(error, EINVAL,
                           "the file that NATS_CREDS names does not hold a user's JWT and seed; "
                           "'nsc generate creds' writes one that does");
}

int credentials_read(const struct run_url *url, struct credentials *credentials, struct error *error)
{
    const char *creds_path = variable("NATS_CREDS");

    *credentials = (struct credentials){url->user, url->password, .token = url->token};
    if (!url->user && !url->token) {
        credentials->user = variable("NATS_USER");
        credentials->password = variable("NATS_PASSWORD");
        credentials->token = credentials->user ? NULL : variable("NATS_TOKEN");
    }
    if ((creds_path && read_creds_file(creds_path, credentials, error)) ||
        read_path("NATS_CA", &credentials->ca_path, error) ||
        read_path("NATS_CERT", &credentials->certificate_path, error) ||
        read_path("NATS_KEY", &credentials->key_path, error))
        return -EACCES;
    if (!credentials->certificate_path != !credentials->key_path)
        return error_set(error, EINVAL, "a client certificate needs both NATS_CERT and NATS_KEY");
    return 0;
}

static natsStatus give_jwt(char **jwt, char **complaint, void *closure)
{
    const struct credentials *credentials = closure;

    (void)complaint;
    *jwt = xstrdup(credentials->jwt);
    return NATS_OK;
}

/* Before 3.8, libnats takes a signature that starts with a zero byte for an empty one, and the server would
 * refuse the user. Ed25519 has one signature for each nonce, so the only way on is another connection. */
static natsStatus sign_nonce(char **complaint, unsigned char **signature, int *size, const char *nonce,
                             void *closure)
{
    struct credentials *credentials = closure;

    *signature = NULL;
    *size = 0;
    if (!nonce || !*nonce)
        return NATS_OK;

    natsStatus status = nats_Sign(credentials->seed, nonce, signature, size);

    if (status) {
        *complaint = xstrdup("the seed in the file that NATS_CREDS names is not valid");
        return status;
    }
    if (**signature)
        return NATS_OK;
    free(*signature);
    *signature = NULL;
    *complaint = xstrdup("libnats cannot send the signature of the server's nonce");
    credentials->needs_new_nonce = true;
    return NATS_ERR;
}

natsStatus credentials_apply(struct credentials *credentials, bool tls, natsOptions *options)
{
    natsStatus status =
        natsOptions_SetSecure(options, tls || credentials->ca_path || credentials->certificate_path);

    if (!status && credentials->ca_path)
        status = natsOptions_LoadCATrustedCertificates(options, credentials->ca_path);
    if (!status && credentials->certificate_path)
        status =
            natsOptions_LoadCertificatesChain(options, credentials->certificate_path, credentials->key_path);
    if (!status && credentials->user)
        status = natsOptions_SetUserInfo(options, credentials->user, credentials->password);
    if (!status && credentials->token)
        status = natsOptions_SetToken(options, credentials->token);
    if (!status && credentials->jwt)
        status =
            natsOptions_SetUserCredentialsCallbacks(options, give_jwt, credentials, sign_nonce, credentials);
    return status;
}

void credentials_free(struct credentials *credentials)
{
    free(credentials->jwt);
    free_secret(credentials->seed, credentials->seed ? strlen(credentials->seed) : 0);
}
