/*
 * Audit files, which fwaudit -o writes and fwaudit reads again. They keep the changes that a report
 * would show, with the names that belong to them, so they need no log, backup or server.
 *
 * A file is a sequence of parts, and may as a whole be compressed with gzip. Each part is an
 * envelope (common/disk/envelope.h) around
 *
 *   kind (1 byte) | number (8, little-endian) | body
 *
 * The head's body is the comment. A record has the number of its log entry, and a Record__Record.
 * After a reset, the ids of databases and sessions may have another meaning. The end has the number
 * of parts before it.
 *
 * 1. Before a change come the schema of its database and the program of its session, if they are
 *    known. They are records that no report shows.
 * 2. A record has only the fields that a report needs, and so no hash of a password.
 * 3. A regular file gets its name only when it is complete and synced.
 * 4. Reading fails on a file that is damaged or cut short.
 */
#ifndef CTL_FWAUDIT_AUDIT_FILE_H
#define CTL_FWAUDIT_AUDIT_FILE_H

#include "ctl/fwaudit/report.h"

struct audit_writer;

/* Takes a record, which is borrowed for the call. It is NULL for the head, and for a reset. */
typedef void audit_file_visitor(void *context, uint64_t log_index, const Record__Record *record);

/* Begins a file, or standard output for "-". `comment` may be NULL. Returns NULL on failure. */
struct audit_writer *audit_file_create(const char *path, const char *comment, bool compresses,
                                       struct error *error);
/* Adds a change. `program` is that of its session, or NULL. audit_file_finish reports a failure. */
void audit_file_add(struct audit_writer *writer, const struct finding *finding,
                    const Client__Program *program);
/* Writes a reset, before changes that may be of another cluster. */
void audit_file_reset_names(struct audit_writer *writer);
/* Completes the file if `ok`, and otherwise discards it and returns false. It frees the writer. */
bool audit_file_finish(struct audit_writer *writer, bool ok, struct error *error);

/* Returns whether the path is a regular file that begins as an audit file does. */
bool audit_file_recognise(const char *path);
/* Sorts the paths of audit files by the time of their first change. */
void audit_file_sort(char **paths, size_t count);
/* Passes each record of a file to `visit`, and prints its comment on standard error. */
bool audit_file_read(const char *path, audit_file_visitor *visit, void *context,
                     struct error *error);

#endif
