"""Guesses the code page of text that is not UTF-8. A table has too few words for
charset-normalizer alone, so other scripts than Latin go by their commonest letters."""

import re

from charset_normalizer import from_bytes

from pyg_recdcl.errors import InputError

_LATIN = ['cp1250', 'cp1252', 'cp1254', 'cp1257', 'cp1258']
# The codes of everyday characters. Korean is first, as its codes are Chinese ones too.
_EVERYDAY_CODES = {
    'cp949': [(0xB0A1, 0xC8FE), (0xA1A1, 0xA1FE)],
    'gbk': [(0xB0A1, 0xD7F9), (0xA1A1, 0xA1FE), (0xA3A1, 0xA3FE)],
    'cp932': [(0x8140, 0x8396), (0x889F, 0x9872)],
    'cp950': [(0xA140, 0xC67E)],
}
_COMMON_LETTERS = {
    'cp1251': 'оеаинтсрвлкмдпуяі',
    'cp1253': 'αοιετσνηυρπκμλςάέίόή',
    'cp1255': 'יוהלמארתבשנעקםד',
    'cp1256': 'اليمونرتبةعدسهف',
}


def guess_code_page(sample: bytes) -> str:
    """``sample`` holds lines that are not ASCII."""
    ideographic = {page: _everyday_share(sample, page) for page in _EVERYDAY_CODES}
    as_utf8 = [char for char in sample.decode(errors='replace') if not char.isascii()]
    if 3 * as_utf8.count('\ufffd') <= len(as_utf8) and max(ideographic.values()) < 1:
        raise InputError(
            'The file mixes UTF-8 with another encoding, or is cut off. Save it again '
            'as UTF-8, or give encoding (--encoding).'
        )
    runs = re.findall(rb'[\x80-\xff]+', sample)
    size = sum(map(len, runs))
    # Latin letters with accents stand among plain ones, and other scripts in runs.
    if sum(len(run) for run in runs if len(run) > 2) > size / 2:
        shares = ideographic | {
            page: _letter_share(sample, page) for page in _COMMON_LETTERS
        }
        if shares[best := max(shares, key=shares.__getitem__)] > 0.5:
            return best
    elif not re.search(rb'[a-z][\x80-\xff][a-z]', sample):
        best = max(['cp932', 'cp950'], key=ideographic.__getitem__)
        if ideographic[best] > 0.9:  # Their second bytes may be ASCII.
            return best
    # Lone accented letters are too little for statistics; Western is by far the
    # most common source of them.
    if 3 * (size - len(runs)) < size and '\ufffd' not in sample.decode(
        'cp1252', 'replace'
    ):
        return 'cp1252'
    pages = [*_LATIN, *_COMMON_LETTERS, *_EVERYDAY_CODES]
    guess = from_bytes(sample, cp_isolation=pages, threshold=1.0).best()
    return guess.encoding if guess else 'cp1252'


def _everyday_share(sample: bytes, page: str) -> float:
    chars = {char for char in sample.decode(page, 'replace') if not char.isascii()}
    codes = [char.encode(page, 'replace') for char in chars]
    # In the first two, a second byte below 0xA1 is an extension's rare character.
    least = 0xA1 if page in ('cp949', 'gbk') else 0
    everyday = sum(
        code[-1] >= least
        and any(
            low <= int.from_bytes(code) <= high for low, high in _EVERYDAY_CODES[page]
        )
        for code in codes
    )
    return everyday / len(codes) if len(codes) > 1 and '\ufffd' not in chars else 0


def _letter_share(sample: bytes, page: str) -> float:
    text = sample.decode(page, 'replace')
    letters = [char for char in text.lower() if not char.isascii()]
    if '\ufffd' in letters or not letters:
        return 0
    words = re.findall(r'[^\W\d_a-zA-Z]{2,}', text)
    is_cased = [word in (word.lower(), word.upper(), word.title()) for word in words]
    share = sum(char in _COMMON_LETTERS[page] for char in letters) / len(letters)
    return share * sum(is_cased) / max(len(words), 1)
