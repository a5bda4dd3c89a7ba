#include "ctl/query/language/procedure_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <strings.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/memory.h"
#include "common/base/text.h"
#include "ctl/query/text/lexer.h"
#include "ctl/shared/output.h"

#define FORMAT_LINE "QUERY3K PROCEDURES, FORMAT "

enum {
    FORMAT_VERSION = 1
};

static bool procedure_file_check_format(char *line, struct error *error)
{
    uint64_t version;
    if (strncasecmp(line, FORMAT_LINE, strlen(FORMAT_LINE)) != 0 ||
        !text_parse_number(text_trim(line + strlen(FORMAT_LINE)), UINT32_MAX, &version)) {
        return error_set(error, "it is no procedure file of query3k; name a new file, and use "
                                "CREATE name,file to bring in a procedure from a text file");
    }
    return version == FORMAT_VERSION ||
           error_set(error, "it has format %u, but this release reads only format %d",
                     (unsigned)version, FORMAT_VERSION);
}

/* Parses a line that is not indented, and so begins a procedure. */
static bool procedure_file_parse_title(const char *line, struct procedure_file *file,
                                       struct error *error)
{
    struct lexer lexer = lexer_start(line, NULL);
    struct lexer_word name;
    if (!lexer_take_keyword(&lexer, "PROCEDURE") || !lexer_take_word(&lexer, &name) ||
        lexer_peek(&lexer) != '\0' || strlen(name.text) > PROCEDURE_FILE_NAME_MAX_BYTES) {
        return error_set(
            error, "expected PROCEDURE and a name of up to %d characters, or an indented line",
            PROCEDURE_FILE_NAME_MAX_BYTES);
    }
    if (procedure_file_find(file, name.text)) {
        return error_set(error, "there is a second procedure %s", name.text);
    }
    memcpy(MEMORY_APPEND(file->procedures, file->count)->name, name.text, strlen(name.text));
    return true;
}

bool procedure_file_parse(char *text, struct procedure_file *file, struct error *error)
{
    bool has_format = false;
    size_t number = 0;
    for (char *line = text_take_line(&text); line; line = text_take_line(&text)) {
        number++;
        bool ok = true;
        size_t indent = strspn(line, " \t");
        if (line[indent] == '\0') {
            continue;
        }
        if (!has_format) {
            ok = has_format = procedure_file_check_format(line + indent, error);
        } else if (indent > 0 && file->count > 0) {
            buffer_print(&file->procedures[file->count - 1].text, "%s\n", line + 1);
        } else {
            ok = procedure_file_parse_title(line, file, error);
        }
        if (!ok) {
            return error_wrap(error, "line %zu", number);
        }
    }
    return true;
}

bool procedure_file_read(const char *path, struct procedure_file *file, struct error *error)
{
    struct buffer text = {0};
    struct buffer utf8 = {0};
    bool ok = text_read_file(path, &text, error);
    if (text_is_utf8(buffer_view(&text))) {
        buffer_append(&utf8, buffer_view(&text));
    } else {
        text_append_widened(&utf8, buffer_view(&text));
    }
    ok = ok && (procedure_file_parse(buffer_get_text(&utf8), file, error) ||
                error_wrap(error, "%s", path));
    buffer_free(&text);
    buffer_free(&utf8);
    return ok;
}

void procedure_file_free(struct procedure_file *file)
{
    for (size_t i = 0; i < file->count; i++) {
        buffer_free(&file->procedures[i].text);
    }
    free(file->procedures);
    *file = (struct procedure_file){0};
}

struct procedure *procedure_file_find(const struct procedure_file *file, const char *name)
{
    for (size_t i = 0; i < file->count; i++) {
        if (strcmp(file->procedures[i].name, name) == 0) {
            return &file->procedures[i];
        }
    }
    return NULL;
}

size_t procedure_file_count_lines(const struct procedure_file *file)
{
    size_t lines = 0;
    for (size_t i = 0; i < file->count; i++) {
        const struct buffer *text = &file->procedures[i].text;
        for (size_t k = 0; k < text->size; k++) {
            lines += text->data[k] == '\n';
        }
    }
    return lines;
}

/* Opens and locks the file that has this name. Another program may replace it during the wait. */
static int procedure_file_lock(const char *path, struct stat *locked, struct error *error)
{
    for (;;) {
        int descriptor = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0666);
        struct stat named;
        bool ok = descriptor >= 0 && flock(descriptor, LOCK_EX) == 0 &&
                  fstat(descriptor, locked) == 0 && stat(path, &named) == 0;
        if (!ok) {
            error_set(error, "cannot write %s: %s", path, strerror(errno));
        } else if (!S_ISREG(named.st_mode)) {
            ok = error_set(error, "%s is not a plain file", path);
        } else if (named.st_ino == locked->st_ino) {
            return descriptor;
        }
        if (descriptor >= 0) {
            close(descriptor);
        }
        if (!ok) {
            return -1;
        }
    }
}

static void procedure_file_print(struct procedure_file *file, struct buffer *text)
{
    buffer_print(text, FORMAT_LINE "%d\n", FORMAT_VERSION);
    for (size_t i = 0; i < file->count; i++) {
        if (file->procedures[i].name[0] == '\0') {
            continue;
        }
        buffer_print(text, "\nPROCEDURE %s\n", file->procedures[i].name);
        char *rest = buffer_get_text(&file->procedures[i].text);
        for (char *line = text_take_line(&rest); line; line = text_take_line(&rest)) {
            buffer_print(text, "%s%s\n", line[0] != '\0' ? " " : "", line);
        }
    }
}

/* Replaces the file, or the one to which it is a link. */
static bool procedure_file_write(const char *path, const struct stat *old, struct bytes text,
                                 struct error *error)
{
    char *target = realpath(path, NULL);
    char *draft = output_make_draft_path(target ? target : path);
    unlink(draft);
    int descriptor = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (descriptor >= 0 && fchown(descriptor, old->st_uid, old->st_gid) != 0) {
        /* Only root can keep the owner. Colleagues who share the file need its group. */
        (void)!fchown(descriptor, (uid_t)-1, old->st_gid);
    }
    errno = descriptor >= 0 ? ENOSPC : errno; /* the cause of a short write */
    bool ok = target && descriptor >= 0 && fchmod(descriptor, old->st_mode & 0777) == 0 &&
              write(descriptor, text.data, text.size) == (ssize_t)text.size &&
              fsync(descriptor) == 0 && rename(draft, target) == 0 && output_sync_directory(target);
    if (!ok) {
        error_set(error, "cannot write %s: %s", path, strerror(errno));
        unlink(draft);
    }
    if (descriptor >= 0) {
        close(descriptor);
    }
    free(draft);
    free(target);
    return ok;
}

bool procedure_file_change(const char *path, const struct procedure_change *change,
                           struct error *error)
{
    struct stat old;
    int lock = procedure_file_lock(path, &old, error);
    if (lock < 0) {
        return false;
    }
    struct procedure_file file = {0};
    struct buffer text = {0};
    bool ok =
        procedure_file_read(path, &file, error) && (!change || change->apply(change, &file, error));
    size_t lines = procedure_file_count_lines(&file);
    procedure_file_print(&file, &text);
    if (ok && (lines > PROCEDURE_FILE_LINES_MAX || text.size > TEXT_FILE_MAX_BYTES)) {
        ok = error_set(error, "a procedure file holds at most %d lines, and %d MB",
                       PROCEDURE_FILE_LINES_MAX, TEXT_FILE_MAX_BYTES >> 20);
    }
    ok = ok && procedure_file_write(path, &old, buffer_view(&text), error);
    close(lock);
    buffer_free(&text);
    procedure_file_free(&file);
    return ok;
}
