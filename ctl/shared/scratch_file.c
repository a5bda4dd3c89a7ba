#include "ctl/shared/scratch_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "common/base/memory.h"

enum {
    COPY_BYTES = 65536
};

static const char *scratch_file_get_directory(void)
{
    const char *directory = getenv("TMPDIR");
    return directory && directory[0] != '\0' ? directory : "/var/tmp";
}

bool scratch_file_explain(struct error *error)
{
    return error_set(error,
                     "cannot use a temporary file in %s: %s; name another directory in TMPDIR",
                     scratch_file_get_directory(), strerror(errno));
}

FILE *scratch_file_create(struct error *error)
{
    char *path = memory_format_text("%s/eloquorum-XXXXXX", scratch_file_get_directory());
    int descriptor = mkostemp(path, O_CLOEXEC);
    FILE *file = NULL;
    if (descriptor >= 0) {
        unlink(path);
        file = fdopen(descriptor, "w+");
    }
    if (!file) {
        scratch_file_explain(error);
    }
    free(path);
    return file;
}

FILE *scratch_file_copy(FILE *source, struct error *error)
{
    FILE *copy = scratch_file_create(error);
    if (!copy) {
        return NULL;
    }
    char block[COPY_BYTES];
    bool ok = true;
    while (ok && !feof(source)) {
        size_t count = fread(block, 1, sizeof block, source);
        if (ferror(source)) {
            ok = error_set(error, "cannot read it: %s", strerror(errno));
        } else if (fwrite(block, 1, count, copy) != count || fflush(copy) != 0) {
            ok = scratch_file_explain(error);
        }
    }
    if (!ok) {
        fclose(copy);
        return NULL;
    }
    return copy;
}
