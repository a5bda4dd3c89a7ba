/*
 * Privileges, password verifiers, and the limits on user names and passwords. The numbers and the
 * layout of a verifier are stored, so they never change.
 */
#ifndef COMMON_AUTH_ACCESS_H
#define COMMON_AUTH_ACCESS_H

#include "common/base/buffer.h"

/* One bit each. The masks at the end say what each privilege can be granted on or to. */
enum privilege {
    PRIVILEGE_READ = 1 << 0,
    PRIVILEGE_WRITE = 1 << 1,
    PRIVILEGE_ERASE = 1 << 2,
    PRIVILEGE_DADMIN = 1 << 3,
    PRIVILEGE_DBPRIV = 1 << 4,
    PRIVILEGE_CONNECT = 1 << 5,
    PRIVILEGE_DBA = 1 << 6,
    PRIVILEGE_UADMIN = 1 << 7,
    PRIVILEGE_CHANGEFEED = 1 << 8,

    PRIVILEGES_OF_SETS = PRIVILEGE_READ | PRIVILEGE_WRITE | PRIVILEGE_ERASE,
    PRIVILEGES_OF_GROUPS = PRIVILEGE_DADMIN | PRIVILEGE_DBPRIV,
    PRIVILEGES_OF_USERS =
        PRIVILEGE_CONNECT | PRIVILEGE_DBA | PRIVILEGE_UADMIN | PRIVILEGE_CHANGEFEED,
};

enum {
    USER_DBA = 1,    /* the id of the predefined user dba */
    USER_PUBLIC = 2, /* the id of the predefined user public */
    ACCESS_NAME_MAX_BYTES = 128,
    ACCESS_PASSWORD_MAX_BYTES = 128,
};

/* What is stored of a password: scrypt's parameters and result. It is all zeros for no password. */
struct verifier {
    uint8_t version;    /* 1, or 0 for no password */
    uint8_t cost_log2;  /* scrypt's N is 2 to this power */
    uint8_t block_size; /* scrypt's r */
    uint8_t lanes;      /* scrypt's p */
    uint8_t salt[16];   /* random, and new for each password */
    uint8_t hash[32];   /* scrypt's result for the password and the salt */
};

/*
 * Decodes a stored verifier. No bytes mean no password. Returns false if it is malformed, or if
 * checking it would take too much time or memory.
 */
bool access_read_verifier(struct bytes stored, struct verifier *verifier);
/* Returns the privilege that the word names, in any letter case, or 0 if it names none. */
uint32_t access_find_privilege(const char *word);
/* Appends the names of the privileges with commas between them, or "-" for none. */
void access_print_privileges(uint32_t privileges, struct buffer *text);

#endif
