"""Translates the usual words of a table's headings into English."""

import re
import unicodedata

# In lower case, and without their accents.
_TRANSLATIONS = {
    "object": "objekt objet objeto oggetto obiekt объект 对象",
    "file": "datei fichier archivo arquivo bestand plik 文件",
    "path": "pfad chemin ruta caminho percorso путь 路径",
    "time": "zeit zeitstempel zeitpunkt uhrzeit temps heure horodatage tiempo hora tempo ora orario tijd czas время "
    "时间 時間 時刻 日時 시간",
    "date": "datum fecha дата 日期 日付",
    "size": "grosse groesse dateigrosse datenvolumen taille octets tamano tamanho dimensione grootte rozmiar storlek "
    "boyut размер 大小 字节 サイズ 크기",
    "client": "kunde kunden nutzer benutzer teilnehmer utilisateur abonne usuario cliente utente gebruiker klant "
    "klient uzytkownik клиент пользователь абонент 用户 客户端 ユーザー 사용자",
    "cell": "zelle funkzelle cellule celda celula cella 小区",
    "station": "standort estacion estacao stazione 基站 站点",
    "name": "nom nombre nome naam nazwa название 名称",
    "method": "methode metodo метод",
    "status": "statut estado stato статус 状态",
    "latitude": "breite breitengrad latitud latitudine широта 纬度 緯度 위도",
    "longitude": "lange laenge langengrad longitud longitudine долгота 经度 経度 경도",
    "throughput": "durchsatz datenrate debit caudal 吞吐量 速率",
}
_ENGLISH = {word: english for english, words in _TRANSLATIONS.items() for word in words.split()}


def in_english(heading: str) -> str:
    """Returns the heading with each word that is known in another language replaced."""
    return re.sub(r"[^\W_]+", lambda word: _translated(word[0]), heading)


def _translated(word: str) -> str:
    letters = unicodedata.normalize("NFD", word.casefold())
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return _ENGLISH.get(word.casefold()) or _ENGLISH.get(unaccented, word)
