#include "client/fdw/codeset.h"

#include <iconv.h>

#include <catalog/namespace.h>
#include <mb/pg_wchar.h>
#include <utils/memutils.h>

#include "common/base/assert.h"

enum {
    ASCII_CODES = 0x80,
    FIRST_PRINTABLE_HIGH = 0xa0,
    BYTE_VALUES = 0x100,
    UTF8_MAX_BYTES = 4
};

struct codeset {
    struct codeset *next;
    char name[NAMEDATALEN];      /* as iconv knows it */
    bool is_utf8;                /* `codes` is not used. */
    pg_wchar codes[BYTE_VALUES]; /* the Unicode character of each byte, or 0 if it has none */
};

static struct codeset *loaded_codesets;

static const char *codeset_translate_name(const char *name)
{
    /* As for query3k, ISO 8859-1 includes the characters that Windows adds to it. */
    static const char *const aliases[][2] = {{"iso88591", "CP1252"},  {"iso-8859-1", "CP1252"},
                                             {"latin1", "CP1252"},    {"utf8", "UTF-8"},
                                             {"utf-8", "UTF-8"},      {"roman8", "HP-ROMAN8"},
                                             {"roman-8", "HP-ROMAN8"}};
    for (size_t i = 0; i < COUNT_OF(aliases); i++) {
        if (pg_strcasecmp(name, aliases[i][0]) == 0) {
            return aliases[i][1];
        }
    }
    return name;
}

/* Returns the first byte that stands for the character, or BYTE_VALUES if none does. */
static size_t codeset_find_byte(const struct codeset *codeset, pg_wchar code)
{
    size_t byte = code < ASCII_CODES ? code : ASCII_CODES;
    while (byte < BYTE_VALUES && codeset->codes[byte] != code) {
        byte++;
    }
    return byte;
}

/* Asks iconv for each byte. Returns false unless each stands alone, and the invariants hold. */
static bool codeset_fill_codes(struct codeset *codeset)
{
    iconv_t converter = iconv_open("UTF-32LE", codeset->name);
    if ((intptr_t)converter == -1) {
        return false;
    }
    bool is_suitable = true;
    for (pg_wchar byte = 1; is_suitable && byte < BYTE_VALUES; byte++) {
        uint8_t wide[4] = {0};
        char *from = (char *)&(uint8_t){(uint8_t)byte};
        char *to = (char *)wide;
        size_t room = sizeof wide;
        pg_wchar code = 0;
        if (iconv(converter, &from, &(size_t){1}, &to, &room) != (size_t)-1) {
            /* Some converters hold a letter back, in case an accent follows. */
            iconv(converter, NULL, NULL, &to, &room);
            code = bytes_load_le32(wide);
        } else if (errno != EILSEQ) {
            is_suitable = false;
        } else if (byte < FIRST_PRINTABLE_HIGH) {
            code = byte; /* An unassigned control code is kept as the control character. */
        }
        codeset->codes[byte] = code;
        if (byte < ASCII_CODES || code != 0) {
            is_suitable = is_suitable && codeset_find_byte(codeset, code) == byte;
        }
    }
    iconv_close(converter);
    return is_suitable;
}

const struct codeset *codeset_load(const char *name)
{
    const char *iconv_name = codeset_translate_name(name);
    for (const struct codeset *known = loaded_codesets; known; known = known->next) {
        if (pg_strcasecmp(known->name, iconv_name) == 0) {
            return known;
        }
    }
    struct codeset codeset = {.next = loaded_codesets, .is_utf8 = strcmp(iconv_name, "UTF-8") == 0};
    /* To iconv, an empty name means the locale's, and a slash begins a modifier. */
    bool is_plain = name[0] != '\0' && !strchr(name, '/') &&
                    strlcpy(codeset.name, iconv_name, sizeof codeset.name) < sizeof codeset.name;
    if (!is_plain || !(codeset.is_utf8 || codeset_fill_codes(&codeset))) {
        ereport(ERROR, errcode(ERRCODE_FDW_INVALID_ATTRIBUTE_VALUE),
                errmsg("the character set \"%s\" is not supported", name),
                errhint("Use iso88591, roman8, utf8, or iconv's name of a set that extends ASCII "
                        "and has one byte for each character."));
    }
    loaded_codesets = MemoryContextAlloc(TopMemoryContext, sizeof codeset);
    *loaded_codesets = codeset;
    return loaded_codesets;
}

/* Returns true if the text has only ASCII characters other than NUL. */
static bool codeset_is_ascii(struct bytes string)
{
    bool is_ascii = true;
    for (size_t i = 0; i < string.size; i++) {
        is_ascii &= (uint8_t)(string.data[i] - 1) < ASCII_CODES - 1;
    }
    return is_ascii;
}

static bool codeset_is_utf8(struct bytes string)
{
    return pg_verify_mbstr(PG_UTF8, (const char *)string.data, (int)string.size, true);
}

/* Converts between two of PostgreSQL's encodings, one of which is its database's. */
static bool codeset_recode(int from, int to, struct bytes *string)
{
    if (from == to || GetDatabaseEncoding() == PG_SQL_ASCII) {
        return true;
    }
    Oid conversion = FindDefaultConversionProc(from, to);
    if (!OidIsValid(conversion)) {
        return false;
    }
    size_t capacity = string->size * MAX_CONVERSION_GROWTH + 1;
    unsigned char *recoded = palloc(capacity);
    int taken = pg_do_encoding_conversion_buf(conversion, from, to, (unsigned char *)string->data,
                                              (int)string->size, recoded, (int)capacity, true);
    bool is_whole = (size_t)taken == string->size;
    *string = bytes_make(recoded, strlen((const char *)recoded));
    return is_whole;
}

bool codeset_decode(const struct codeset *codeset, struct bytes stored, struct bytes *decoded)
{
    *decoded = stored;
    if (codeset_is_ascii(stored)) {
        return true;
    }
    if (codeset->is_utf8) {
        return codeset_is_utf8(stored) && codeset_recode(PG_UTF8, GetDatabaseEncoding(), decoded);
    }
    unsigned char *wide = palloc(stored.size * UTF8_MAX_BYTES);
    size_t size = 0;
    for (size_t i = 0; i < stored.size; i++) {
        pg_wchar code = codeset->codes[stored.data[i]];
        if (code == 0) {
            return false;
        }
        size += (size_t)pg_utf_mblen(unicode_to_utf8(code, wide + size));
    }
    *decoded = bytes_make(wide, size);
    return codeset_recode(PG_UTF8, GetDatabaseEncoding(), decoded);
}

bool codeset_encode(const struct codeset *codeset, struct bytes given, struct bytes *encoded)
{
    *encoded = given;
    if (codeset_is_ascii(given)) {
        return true;
    }
    if (!codeset_recode(GetDatabaseEncoding(), PG_UTF8, encoded) || !codeset_is_utf8(*encoded)) {
        return false;
    }
    if (codeset->is_utf8) {
        return true;
    }
    uint8_t *narrow = palloc(encoded->size);
    size_t size = 0;
    for (size_t at = 0; at < encoded->size; at += (size_t)pg_utf_mblen(encoded->data + at)) {
        size_t byte = codeset_find_byte(codeset, utf8_to_unicode(encoded->data + at));
        if (byte == BYTE_VALUES) {
            return false;
        }
        narrow[size++] = (uint8_t)byte;
    }
    *encoded = bytes_make(narrow, size);
    return true;
}
