#include "ctl/shared/output.h"

#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/base/assert.h"
#include "common/base/memory.h"

bool output_check_path(const char *path, struct error *error)
{
    static const struct {
        const char *magic;
        const char *kind;
    } formats[] = {{"ELQVOLUM", "a volume"},
                   {"ELQFWLOG", "a segment of the forward log"},
                   {"ELQVOTES", "the state of the forward log"},
                   {"\x28\xb5\x2f\xfd", "compressed, and may be a backup"}};
    struct stat found;
    /* Reading from a pipe or a device could block, or consume its data. */
    if (stat(path, &found) != 0 || !S_ISREG(found.st_mode)) {
        return true;
    }
    FILE *file = fopen(path, "re");
    if (!file) {
        return true;
    }
    char start[8];
    size_t size = fread(start, 1, sizeof start, file);
    fclose(file);
    for (size_t i = 0; i < COUNT_OF(formats); i++) {
        size_t length = strlen(formats[i].magic);
        if (size >= length && memcmp(start, formats[i].magic, length) == 0) {
            return error_set(error, "%s is %s; it will not be overwritten, so name another file",
                             path, formats[i].kind);
        }
    }
    return true;
}

char *output_make_draft_path(const char *path)
{
    const char *slash = strrchr(path, '/');
    int prefix = 0;
    if (slash) {
        prefix = (int)(slash + 1 - path);
    }
    return memory_format_text("%.*s.%s.new", prefix, path, path + prefix);
}

bool output_is_same_file(const char *path, const char *other_path)
{
    struct stat file;
    struct stat other;
    return stat(path, &file) == 0 && stat(other_path, &other) == 0 && file.st_dev == other.st_dev &&
           file.st_ino == other.st_ino;
}

bool output_sync_directory(const char *path)
{
    char *copy = memory_format_text("%s", path);
    int directory = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool ok = directory >= 0 && fsync(directory) == 0;
    if (directory >= 0) {
        close(directory);
    }
    free(copy);
    return ok;
}
