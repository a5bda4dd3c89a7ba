#include "common/auth/access.h"

#include <strings.h>

#include "common/base/assert.h"

enum {
    COST_LOG2_MAX = 17,
    BLOCK_SIZE = 8
};

/* By the number of the privilege's bit. */
static const char *const privilege_names[] = {"READ",    "WRITE", "ERASE",  "DADMIN",    "DBPRIV",
                                              "CONNECT", "DBA",   "UADMIN", "CHANGEFEED"};

_Static_assert(1 << (COUNT_OF(privilege_names) - 1) == PRIVILEGE_CHANGEFEED,
               "each privilege has a name");
_Static_assert(sizeof(struct verifier) == 52, "a verifier is stored as it lies in memory");

bool access_read_verifier(struct bytes stored, struct verifier *verifier)
{
    *verifier = (struct verifier){0};
    if (stored.size != sizeof *verifier) {
        return stored.size == 0;
    }
    bytes_copy(verifier, stored);
    return verifier->version == 1 && verifier->cost_log2 >= 1 &&
           verifier->cost_log2 <= COST_LOG2_MAX && verifier->block_size == BLOCK_SIZE &&
           verifier->lanes == 1;
}

uint32_t access_find_privilege(const char *word)
{
    for (uint32_t bit = 0; bit < COUNT_OF(privilege_names); bit++) {
        if (strcasecmp(privilege_names[bit], word) == 0) {
            return 1U << bit;
        }
    }
    return 0;
}

void access_print_privileges(uint32_t privileges, struct buffer *text)
{
    const char *separator = "";
    for (uint32_t bit = 0; bit < COUNT_OF(privilege_names); bit++) {
        if (privileges & 1U << bit) {
            buffer_print(text, "%s%s", separator, privilege_names[bit]);
            separator = ", ";
        }
    }
    buffer_print(text, "%s", privileges == 0 ? "-" : "");
}
