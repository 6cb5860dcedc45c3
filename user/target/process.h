/* The modules of a live process, read through /proc alone: the process is never stopped. */
#pragma once

#include "target/module.h"

#include <sys/types.h>

struct process {
    pid_t pid; /* 0 for a lone file */
    char command[32];
    char *label; /* "pid 812 (redis-server)" */
    int root;
    ARRAY(struct module) modules; /* the executable comes first */
};

/* Close the process also after a failure. */
int process_open(pid_t pid, struct process *process, struct error *error);
int process_open_file(const char *path, struct process *process, struct error *error);
/* Takes the descriptor of a file that is called `path` under the directory `root`. */
int process_open_library(int fd, const char *path, int root, struct process *process, struct error *error);
void process_close(struct process *process);

/* For people: a program that was started through a link goes by the link's name. */
const char *process_module_title(const struct process *process, const struct module *module);

/* "libc", "libc.so.6" and the whole path all name /lib/libc.so.6. NULL names every module. */
bool module_is_named(const struct module *module, const char *library);

/* Reads a number of up to 8 bytes. */
int process_read(pid_t pid, uint64_t address, size_t size, uint64_t *value, struct error *error);
