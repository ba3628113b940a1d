"""Guessing the code page of text that is not Unicode.

A table has a few words beyond ASCII, too few for detectors that are made for prose. So each code
page is given the likelihood of the text that it decodes to, under a rough model of its script: the
standards for Chinese, Japanese and Korean set their common characters apart, and an alphabet has
its frequent letters. The shares are round guesses, since only their orders of magnitude decide.
"""

import math
import re
from collections.abc import Collection
from itertools import pairwise

_FREQUENT_LETTERS = {
    "cp1252": "äöüßéèêàçñáíóúãõåøæ°µ²³€",
    "cp1250": "áéíóúýčěřšžůąćęłńśżőöü°",
    "cp1251": "оеаинтсрвлкмдпуя",
    "cp1253": "αάοόιίεέτσςνηυρπκμλ",
    "cp1255": "יוהלמארתבשנעםדח",
    "cp1256": "اليمونرتبةعدسفهقح",
}
_CHARACTER_CLASSES = {
    # The first and last code of a class, its size, and its share of a text.
    "gb18030": [
        (0xB0A1, 0xD7F9, 3755, 0.95),
        (0xA1A1, 0xA3FE, 100, 0.03),
        (0xA6A1, 0xA6D8, 48, 0.003),  # Greek
        (0xA8A1, 0xA8BA, 26, 0.003),  # Vowels with accents
    ],
    "cp950": [(0xA440, 0xC67E, 5401, 0.95), (0xA140, 0xA2FE, 100, 0.03)],
    "cp949": [(0xB0A1, 0xC8FE, 2350, 0.95), (0xA1A1, 0xA3FE, 100, 0.03)],
    "cp932": [
        (0x889F, 0x9872, 2965, 0.6),
        (0x829F, 0x8396, 169, 0.3),
        (0x8140, 0x829A, 100, 0.05),
        (0xA6, 0xDF, 58, 0.03),
    ],
}
_PLANT_CHARACTERS = {
    "gb18030": "时间日期温度压力流量电转速液位振动功率湿风进出入口轴承阀门开关"
    "运行停止状态冷却水有无频环境油相号泵负荷浓扭矩发机组箱向累计"
    "报警给炉气热器总平均值高低内外前后主设备数据差料管道系统",
    "cp949": "시간일자온도압력유량전류회수위진동습풍속입출구베어링밸브개폐운정지"
    "상태냉각효무주파외기오호펌프부하농토크발탱측값경보급모터가스"
    "열공장치설비데이평균최대소내고저제품라인센서사용중",
}
"""What the names of signals are mostly made of, in the two code pages that are most alike."""
_RARE = 1e-6
"""The probability of any other character: a few in a hundred, shared among tens of thousands."""
_ASCII = 1 / 30
_GREEK = "\u0370"
"""The letters before this one are Latin."""
_WESTERN_ODDS = 50
_WORD = re.compile(rb"[A-Za-z]{0,20}[\x80-\xff][\x40-\xff]{0,200}")
_LEGACY_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gb18030", "cp949", "cp950"]


def guess_code_page(text: bytes, names: Collection[str] = ()) -> str:
    """The code page that spells most of a model's ``names``, and among equals the likeliest."""
    sample = b" ".join(list(dict.fromkeys(_WORD.findall(text)))[:200])
    western = _western(sample)
    wanted = [name for name in names if not name.isascii()][:100]

    def merit(page: str) -> tuple[int, float]:
        decoded = sample.decode(page, "replace")
        top = text[: 2**18].decode(page, "replace") if wanted else ""
        prior = math.log(_WESTERN_ODDS) * (page == western)
        return sum(name in top for name in wanted), prior + _log_likelihood(decoded, page)

    return max([*_FREQUENT_LETTERS, *_CHARACTER_CLASSES], key=merit)


def legacy_code_page(text: bytes) -> str:
    """The guess that older models were trained under, and that their names and states are in."""
    sample = b" ".join(re.findall(rb"[A-Za-z ]{0,20}[\x80-\xff][\x40-\xff ]*", text)[:500])
    if not re.search(rb"[\x80-\xff]{4}|([\x81-\x9f][\x40-\xff]){3}", sample):
        return _western(sample)
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_LEGACY_PAGES).best()
    return best.encoding if best else "cp1252"


def _western(sample: bytes) -> str:
    central = re.search(rb"[\x81\x8d\x8f\x90\x9d]|[a-z][\xb3\xb9\x9c\x9f\xf8][a-z]{2}", sample)
    return "cp1250" if central and b"\xe6" not in sample else "cp1252"


def _log_likelihood(text: str, page: str) -> float:
    total = 0.0
    for before, character in pairwise(" " + text):
        if character.isascii():
            chance = _ASCII
        elif character == "\ufffd":
            chance = _RARE**2
        elif page in _FREQUENT_LETTERS:
            chance = _letter_chance(before, character, page)
        else:
            chance = _character_chance(character, page)
        if (before + character).isalpha() and (before < _GREEK) != (character < _GREEK):
            chance /= 20  # Words seldom change their script.
        total += math.log(chance)
    return total


def _letter_chance(before: str, letter: str, page: str) -> float:
    frequent = _FREQUENT_LETTERS[page]
    chance = (
        0.8 / len(frequent) if letter.lower() in frequent else 0.01 if letter.isalpha() else 1e-3
    )
    if page in ("cp1250", "cp1252"):  # Their accents stand between plain letters.
        return chance if before.isascii() else chance / 5
    if before in "ςםןץףךة":  # These only end a word.
        return chance / 100
    if letter.isupper():
        return chance * (0.01 if before.islower() else 0.5)
    return chance


def _character_chance(character: str, page: str) -> float:
    code = character.encode(page, "replace")
    if page in ("gb18030", "cp949") and (len(code) != 2 or code[1] < 0xA1):
        return _RARE
    for first, last, size, share in _CHARACTER_CLASSES[page]:
        if first <= int.from_bytes(code) <= last:
            chance = (
                share / size * (_syllable_weight(character) if "가" <= character <= "힣" else 1)
            )
            plant = _PLANT_CHARACTERS.get(page, "")
            return chance + (0.2 / len(plant) if character in plant else 0)
    return _RARE


def _syllable_weight(syllable: str) -> float:
    """Common Chinese shares its codes with Hangul, but decodes to syllables that few words have.

    Some nine Korean syllables in ten have no tense initial, and end in a vowel or in one of the
    six consonants of Chinese loans. So do six in ten of the standard's.
    """
    initial, final = (ord(syllable) - ord("가")) // 588, (ord(syllable) - ord("가")) % 28
    usual = initial not in (1, 4, 8, 10, 13) and final in (0, 1, 4, 8, 16, 17, 21)
    return 0.9 / 0.6 if usual else 0.1 / 0.4
