/*
 * The state of an import, and one reading of a file's rows. This decides which part of the file
 * goes into which data set. A part is a heading and the rows under it. The loader does the rest.
 *
 * 1. A reading that stops at a bad row or a signal first loads all rows before that line, and none
 *    after it. That is what makes --resume exact.
 */
#ifndef CTL_TRANSFER_IMPORT_H
#define CTL_TRANSFER_IMPORT_H

#include <signal.h>

#include "ctl/shared/progress.h"
#include "ctl/transfer/key_check.h"
#include "ctl/transfer/loader.h"

/* It owns all but the fields that are marked as borrowed, and the strings. */
struct import {
    const struct tool_options *options;       /* borrowed */
    const volatile sig_atomic_t *interrupted; /* not 0 if the user wants to stop; borrowed */
    struct admin_database database;
    struct notation notation; /* how values are written, according to the options */
    struct rules rules;       /* from the file of -r */
    const char *directory;    /* where the files are, unless -s names one */
    const char *extension;    /* of their names: "exp" or "csv" */
    struct loader loader;
    struct key_check key_check; /* knows the keys of all files that have been checked */
    struct progress progress;
    /* Where --resume says to begin. Both are 0 without it. */
    uint32_t resume_file;
    uint64_t resume_line;
    bool has_source[SCHEMA_SETS_MAX]; /* Some part was meant for this set. */

    /* These describe the file that is being read. */
    uint32_t number; /* the set number in its name, or 0 for the file of -s */
    struct rows rows;
    struct heading heading; /* of the current part */
    bool in_rows;           /* The part's heading has ended, and its rows have begun. */
    bool is_checking;       /* It is being checked, and none of its rows has been sent yet. */
    bool is_quiet;          /* The check has given the warnings about it already. */
};

/* Prints a warning about the current file on standard error. */
__attribute__((format(printf, 2, 3))) void import_warn(struct import *import, const char *format,
                                                       ...);
/*
 * Returns whether the current part is meant for the set. A rule's source decides that if there is
 * one, then with -r the name, and otherwise the number.
 */
bool import_is_source_of(const struct import *import, uint32_t set);
/* Fails if the heading and the command line leave open which set the part is meant for. */
bool import_check_heading(const struct import *import, struct error *error);
/*
 * Begins a new part. Its preamble collects what the file of rejected rows needs in order to be read
 * as this file is, beginning with the byte order mark.
 */
void import_start_part(struct import *import);
/* Ends the heading, and makes each set that the part is meant for a target of the loader. */
bool import_begin_rows(struct import *import, struct error *error);
/* Adds the part's heading to the preamble for the file of rejected rows. */
void import_add_preamble(struct import *import);
/* Gives the remaining rows to the loader. `file_size` is for the progress bar, and may be 0. */
bool import_read_rows(struct import *import, uint64_t file_size, struct error *error);

#endif
