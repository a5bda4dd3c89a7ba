#include "ctl/fwaudit/audit_file.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/disk/envelope.h"
#include "common/protocol/message.h"
#include "ctl/shared/output.h"

enum {
    MAGIC_BYTES = 8,
    LENGTH_OFFSET = 20, /* of the payload's length in an envelope */
    PREFIX_BYTES = 9,   /* a part's kind and number */
    PART_MAX_BYTES = 16 * 1024 * 1024
};

enum part_kind {
    PART_HEAD = 1,
    PART_RECORD,
    PART_RESET,
    PART_END
};

static const struct envelope_format format = {
    .magic = "ELQAUDIT", .version = 1, .name = "audit file"};

struct audit_writer {
    const char *path; /* borrowed */
    char *draft;      /* the name until the file is complete, or NULL for a stream */
    int descriptor;   /* stays open after `stream` is closed, for the sync */
    gzFile stream;
    int failure; /* the errno value of the first write that failed, or 0 */
    uint64_t part_count;
    struct map databases; /* those whose schemas have been written */
    struct map sessions;  /* those whose programs have been written */
};

struct audit_reader {
    gzFile stream;
    uint64_t part_count;   /* how many have been read */
    struct buffer wrapped; /* the last of them */
    struct arena arena;    /* holds `record` */
    /* These describe the last part. */
    uint8_t kind;
    uint64_t number;
    struct bytes body;
    const Record__Record *record; /* NULL for any other kind of part */
};

static void audit_file_write_part(struct audit_writer *writer, enum part_kind kind, uint64_t number,
                                  struct bytes body)
{
    struct buffer payload = {0};
    struct buffer wrapped = {0};
    *buffer_extend(&payload, 1) = (uint8_t)kind;
    bytes_store_le64(buffer_extend(&payload, 8), number);
    buffer_append(&payload, body);
    envelope_wrap(&format, buffer_view(&payload), &wrapped);
    if (writer->failure == 0 &&
        gzwrite(writer->stream, wrapped.data, (unsigned)wrapped.size) == 0) {
        writer->failure = errno != 0 ? errno : EIO;
    }
    writer->part_count++;
    buffer_free(&wrapped);
    buffer_free(&payload);
}

static void audit_file_write_record(struct audit_writer *writer, uint64_t log_index,
                                    const Record__Record *record)
{
    struct buffer encoded = {0};
    message_append(&encoded, &record->base);
    audit_file_write_part(writer, PART_RECORD, log_index, buffer_view(&encoded));
    buffer_free(&encoded);
}

/* Returns a descriptor to write to, or -1 with errno set. */
static int audit_file_open_output(struct audit_writer *writer)
{
    if (strcmp(writer->path, "-") == 0) {
        return dup(STDOUT_FILENO);
    }
    /* A rename would replace a pipe, a device or a link such as /dev/stdout. */
    struct stat found;
    if (lstat(writer->path, &found) == 0 && !S_ISREG(found.st_mode)) {
        return open(writer->path, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    }
    writer->draft = output_make_draft_path(writer->path);
    unlink(writer->draft);
    return open(writer->draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
}

struct audit_writer *audit_file_create(const char *path, const char *comment, bool compresses,
                                       struct error *error)
{
    if (!output_check_path(path, error)) {
        return NULL;
    }
    struct audit_writer *writer = memory_allocate(1, sizeof *writer);
    writer->path = path;
    writer->descriptor = audit_file_open_output(writer);
    if (writer->descriptor >= 0) {
        writer->stream = gzdopen(dup(writer->descriptor), compresses ? "w" : "wT");
    }
    if (!writer->stream) {
        error_set(error, "cannot create %s: %s", path, strerror(errno));
        audit_file_finish(writer, false, error);
        return NULL;
    }
    const char *text = comment ? comment : "";
    audit_file_write_part(writer, PART_HEAD, 0, bytes_make(text, strlen(text)));
    return writer;
}

/* Writes the names that a change needs, unless the file has them already (invariant 1). */
static void audit_file_add_names(struct audit_writer *writer, const struct finding *finding,
                                 const Client__Program *program)
{
    const Record__Record *change = finding->record;
    if (finding->schema && map_get_number(&writer->databases, change->database) == 0) {
        map_put(&writer->databases, change->database)->number = 1;
        struct buffer schema = {0};
        schema_encode(finding->schema, &schema);
        Record__Record record = RECORD__RECORD__INIT;
        record.kind = RECORD__KIND__DEFINE;
        record.database = change->database;
        record.schema = message_make_bytes(buffer_view(&schema));
        audit_file_write_record(writer, finding->log_index, &record);
        buffer_free(&schema);
    }
    if (program && map_get_number(&writer->sessions, change->session) == 0) {
        map_put(&writer->sessions, change->session)->number = 1;
        Client__Program copy = *program;
        Record__Record record = RECORD__RECORD__INIT;
        record.kind = RECORD__KIND__SESSION_BEGIN;
        record.session = change->session;
        record.program = &copy;
        audit_file_write_record(writer, finding->log_index, &record);
    }
}

void audit_file_add(struct audit_writer *writer, const struct finding *finding,
                    const Client__Program *program)
{
    audit_file_add_names(writer, finding, program);
    const Record__Record *change = finding->record;
    Record__Record record = RECORD__RECORD__INIT; /* invariant 2 */
    record.kind = change->kind;
    record.mode = change->mode;
    record.time_us = change->time_us;
    record.session = change->session;
    record.login = change->login;
    record.level = change->level;
    record.database = change->database;
    record.source = change->source;
    record.set = change->set;
    record.sets = change->sets;
    record.n_sets = change->n_sets;
    record.number = change->number;
    if (report_is_write(finding)) {
        record.before = change->before;
        record.entry = change->entry;
    } else if (change->kind == RECORD__KIND__MEMO) {
        record.text = change->text;
    } else if (change->kind == RECORD__KIND__DEFINE) {
        record.schema = change->schema;
    }
    audit_file_write_record(writer, finding->log_index, &record);
    if (change->kind == RECORD__KIND__SESSION_END) {
        map_remove(&writer->sessions, change->session);
    }
}

void audit_file_reset_names(struct audit_writer *writer)
{
    audit_file_write_part(writer, PART_RESET, 0, bytes_make("", 0));
    map_free(&writer->databases);
    map_free(&writer->sessions);
    writer->databases = (struct map){0};
    writer->sessions = (struct map){0};
}

bool audit_file_finish(struct audit_writer *writer, bool ok, struct error *error)
{
    if (ok) {
        audit_file_write_part(writer, PART_END, writer->part_count, bytes_make("", 0));
    }
    if (writer->stream && gzclose(writer->stream) != Z_OK && writer->failure == 0) {
        writer->failure = errno != 0 ? errno : EIO;
    }
    if (ok && writer->failure == 0 && writer->draft && fsync(writer->descriptor) != 0) {
        writer->failure = errno;
    }
    if (ok && writer->failure != 0) {
        ok = error_set(error, "cannot write %s: %s", writer->path, strerror(writer->failure));
    }
    if (writer->descriptor >= 0) {
        close(writer->descriptor);
    }
    if (writer->draft) {
        ok = ok && file_rename(&file_system_posix, writer->draft, writer->path, error);
        if (!ok) {
            unlink(writer->draft);
        }
    }
    map_free(&writer->databases);
    map_free(&writer->sessions);
    free(writer->draft);
    free(writer);
    return ok;
}

static bool audit_file_read_bytes(struct audit_reader *reader, size_t size, struct error *error)
{
    if (gzread(reader->stream, buffer_extend(&reader->wrapped, size), (unsigned)size) ==
        (int)size) {
        return true;
    }
    return error_set(error, "it is cut short, or cannot be read");
}

static bool audit_file_read_part(struct audit_reader *reader, struct error *error)
{
    reader->wrapped.size = 0;
    reader->record = NULL;
    if (!audit_file_read_bytes(reader, ENVELOPE_OVERHEAD_BYTES, error)) {
        return false;
    }
    uint32_t length = bytes_load_le32(reader->wrapped.data + LENGTH_OFFSET);
    if (length < PREFIX_BYTES || length > PART_MAX_BYTES) {
        return error_set(error, "it is damaged: a part has an impossible length");
    }
    struct bytes payload;
    if (!audit_file_read_bytes(reader, length, error) ||
        envelope_unwrap(&format, buffer_view(&reader->wrapped), &payload, error) !=
            ENVELOPE_VALID) {
        return false;
    }
    reader->kind = payload.data[0];
    reader->number = bytes_load_le64(payload.data + 1);
    reader->body = bytes_skip(payload, PREFIX_BYTES);
    bool is_valid;
    if (reader->part_count == 0) {
        is_valid = reader->kind == PART_HEAD;
    } else if (reader->kind == PART_RECORD) {
        arena_reset(&reader->arena);
        reader->record =
            message_decode_own(&record__record__descriptor, reader->body, &reader->arena);
        is_valid = reader->record != NULL;
    } else {
        is_valid = reader->kind == PART_RESET ||
                   (reader->kind == PART_END && reader->number == reader->part_count);
    }
    reader->part_count++;
    return is_valid || error_set(error, "it is damaged: a part is malformed or missing");
}

static void audit_file_close_reader(struct audit_reader *reader)
{
    if (reader->stream) {
        gzclose(reader->stream);
    }
    buffer_free(&reader->wrapped);
    arena_free(&reader->arena);
}

bool audit_file_recognise(const char *path)
{
    struct stat found;
    if (stat(path, &found) != 0 || !S_ISREG(found.st_mode)) {
        return false;
    }
    struct audit_reader reader = {.stream = gzopen(path, "re")};
    bool matches = reader.stream &&
                   audit_file_read_bytes(&reader, MAGIC_BYTES, &(struct error){0}) &&
                   memcmp(reader.wrapped.data, format.magic, MAGIC_BYTES) == 0;
    audit_file_close_reader(&reader);
    return matches;
}

/* Returns the time of a file's first change, or 0 if none can be read. */
static uint64_t audit_file_peek_time(const char *path)
{
    struct audit_reader reader = {.stream = gzopen(path, "re")};
    uint64_t time_us = 0;
    while (reader.stream && time_us == 0 && audit_file_read_part(&reader, &(struct error){0})) {
        time_us = reader.record ? reader.record->time_us : 0;
    }
    audit_file_close_reader(&reader);
    return time_us;
}

void audit_file_sort(char **paths, size_t count)
{
    /* An insertion sort keeps files of the same time in the order in which they were named. */
    uint64_t *times_us = memory_allocate(count, sizeof *times_us);
    for (size_t i = 0; i < count; i++) {
        char *path = paths[i];
        uint64_t time_us = audit_file_peek_time(path);
        size_t place = i;
        for (; place > 0 && times_us[place - 1] > time_us; place--) {
            times_us[place] = times_us[place - 1];
            paths[place] = paths[place - 1];
        }
        times_us[place] = time_us;
        paths[place] = path;
    }
    free(times_us);
}

static void audit_file_print_comment(const char *path, struct bytes comment)
{
    struct buffer text = {0};
    struct buffer printable = {0};
    buffer_append(&text, comment);
    text_append_printable(&printable, buffer_get_text(&text));
    fprintf(stderr, "%s: %s\n", path, buffer_get_text(&printable));
    buffer_free(&printable);
    buffer_free(&text);
}

bool audit_file_read(const char *path, audit_file_visitor *visit, void *context,
                     struct error *error)
{
    struct audit_reader reader = {.stream = gzopen(path, "re")};
    if (!reader.stream) {
        return error_set(error, "cannot open %s: %s", path, strerror(errno));
    }
    bool ok;
    do {
        ok = audit_file_read_part(&reader, error);
        if (ok && reader.kind != PART_END) {
            visit(context, reader.number, reader.record);
        }
        if (ok && reader.kind == PART_HEAD && reader.body.size > 0) {
            audit_file_print_comment(path, reader.body);
        }
    } while (ok && reader.kind != PART_END);
    if (ok && gzgetc(reader.stream) >= 0) {
        ok = error_set(error, "it goes on after its end; name each file, and do not join them");
    }
    audit_file_close_reader(&reader);
    return ok || error_wrap(error, "%s", path);
}
