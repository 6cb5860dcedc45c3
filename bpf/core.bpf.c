/* The object that every capture loads. It creates the maps that the other objects share. */
#include "life.h"
#include "variables.h"

char LICENSE[] SEC("license") = "Dual BSD/GPL";
