import locale

import pytest

from napari_intermodal.io.tables.text import read_text

WESTERN = [
    "Rückenmark, Großhirnrinde, Äußere Kapsel",
    "Moelle épinière, tête, cœur, région d\u2019intérêt",
    "Núcleo caudado, riñón, muestra nº 3",
    "Coração, lesões, fêmea",
    "Hjärna, højre, væv",
    "Cavità, più",
    "5 µm, 37 °C, 2 mm³",
]
OTHERS = [
    ("Mozeček, prodloužená mícha, kůra, tělo", "cp1250"),
    ("Móżdżek, rdzeń, ciało", "cp1250"),
    ("Agyvelő, középagy", "cp1250"),
    ("Beyin sapı, kuşak", "cp1254"),  # noqa: RUF001
    ("Мозжечок", "cp1251"),
    ("小脳の皮質", "cp932"),
]


@pytest.fixture
def read_on(tmp_path, monkeypatch):
    def read(system, text, page):
        monkeypatch.setattr(locale, "getencoding", lambda: system)
        (tmp_path / "a.csv").write_bytes(text.encode(page))
        return read_text(tmp_path / "a.csv")

    return read


@pytest.mark.parametrize("system", ["UTF-8", "cp1252"])
@pytest.mark.parametrize("line", WESTERN)
def test_western_text_from_windows_is_read_however_short(read_on, system, line):
    for text in (line, *line.split(", ")):
        assert read_on(system, text, "cp1252") == text


@pytest.mark.parametrize(("text", "page"), OTHERS)
def test_another_code_page_is_read_where_it_is_the_systems_and_marked_elsewhere(read_on, text, page):
    assert read_on(page, text, page) == read_on(page, text, "utf-8") == text
    assert "\ufffd" in read_on("UTF-8", text, page)
