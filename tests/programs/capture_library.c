/* Preloaded into a command, it keeps that in the loader: it says so, and waits for a byte of input. Then it
 * forks, and both halves go on to the program's entry point. */
#include <sys/wait.h>
#include <unistd.h>

__attribute__((constructor)) static void hold_up(int argc, char **argv)
{
    char byte;

    /* hlctrace inherits the preloading, and has options. */
    if (argc < 2 || argv[1][0] == '-')
        return;
    if (write(STDOUT_FILENO, "loading\n", 8) != 8 || read(STDIN_FILENO, &byte, 1) != 1)
        _exit(1);

    int status = 0;

    if (fork() > 0 && (wait(&status) < 0 || status))
        _exit(1);
}
