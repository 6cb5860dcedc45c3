/* The module that records the targets' messages: from their system calls and, if asked, from the wire. */
#pragma once

#include "capture/module.h"

struct socket_options {
    const char *wire; /* the interface to watch, or NULL */
    bool wire_edges;  /* TCP's and UDP's events come from its packets instead */
    bool wire_hlc;    /* carry the HLC in a TCP option */
    /* Told, in a sentence, of traffic that the probes missed. May be NULL. */
    void (*warn)(const char *sentence);
};

/* Does no work until the module is opened. It borrows the options' strings. */
struct module *sockets_module_new(const struct socket_options *options);
