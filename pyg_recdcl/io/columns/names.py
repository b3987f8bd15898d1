"""What a column's name says about its role."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

_NOUNS = {
    'user': 'user customer client reviewer visitor member buyer shopper account '
    'person viewer listener reader subscriber player cust u',
    'item': 'item product movie book artist song track article business stock game '
    'video content anime venue recipe film prod i',
}
_KEYS = ('id', 'ids', 'idx', 'code', 'key', 'no', 'number', 'num', 'uuid')
_OTHER_KEYS = {'user': 'userid', 'item': 'parentasin asin isbn isbn13 sku ean upc'}
_VALUE_NAMES = {
    'rating': 'rating ratings overall stars score bookrating rate',
    'time': 'timestamp unixreviewtime datetime date time ts createdat tdat datecreated '
    'eventtime eventtimestamp invoicedate orderdate purchasedate transactiondate',
    'weight': 'quantity qty units lineitemquantity plays playcount listencount',
    'label': 'label click clicked isclick liked isliked',
    'event': 'event eventtype eventname action actiontype behavior behaviortype type',
}

# Names that count only where no column has a usual one, the likelier first.
_LAST_RESORTS = {
    'user': 'userpseudoid anonymousid distinctid email emailaddress customeremail '
    'useremail sessionid cookieid deviceid session',
    'item': 'lineitemsku lineitemname',
}
_LISTS = ('history', 'basket', 'cart', 'purchases', 'sequence', 'skus', 'asins')
_LIST_ENDINGS = ('s', 'list', 'seq', 'history')

# The ranks of a user or item column, as of product_id, parent_asin, product and title.
KEYED, PARENT, BARE, LABEL, LAST_RESORT = range(5)
_BY_WORDS = 50  # A rank behind all usual names.
NOUN_TOPICS = {'user': {'user', 'person'}, 'item': {'item', 'work', 'sku'}}
# For other roles: topics of which a name needs one, and those that it may have too.
_VALUE_TOPICS = {
    'time': ({'date'}, {'time', 'order', 'event'}),
    'weight': ({'units'}, {'order', 'item', 'amount'}),
    'refund': ({'refund'}, {'units', 'order', 'item'}),
    'rating': ({'rating'}, {'user', 'item', 'work'}),
    'event': ({'event'}, {'kind', 'name'}),
    'label': (set(), set()),
}
UNKNOWN = 'unknown'

# English comes first, then German, Dutch and the Nordic, Romance and Slavic languages,
# then Turkish, Chinese and Japanese. Case and accents do not count.
_WORDS = {
    'user': 'user users usr customer customers cust cus cst client buyer purchaser '
    'kunde kunden kd käufer kaeufer benutzer nutzer klant klanten gebruiker kund '
    'asiakas cliente clientes clienti cli utilisateur acheteur usuario utente '
    'utilizador comprador acquirente klient klienta użytkownik użytkownika zákazník '
    'zákazníka клиент клиента покупатель покупателя пользователь пользователя müşteri '
    'kullanıcı 用户 用戶 客户 客戶 顾客 买家 顧客 ユーザー ユーザ 購入者',
    'person': 'reviewer visitor member shopper account acct person viewer listener '
    'reader subscriber player household hshd hh consumer patron borrower student '
    'learner mitglied mitglieds membre socio 会员 會員 会員',
    'item': 'item items itm product products prod prd article art goods artikel '
    'produkt vare tuote produit producto articulo prodotto articolo produto artigo '
    'produktu towar towaru zboží товар товара ürün 商品 产品 產品 物品 製品 アイテム',
    'work': 'movie book artist song track game video anime recipe film course buch '
    'livre libro livro película 电影 映画',
    'sku': 'sku asin isbn ean upc gtin barcode артикул 货号 品番',
    'key': 'id ids idx code cd key no nr nbr number num uuid guid ref reference hash '
    'sk fk identifier nummer kennung numéro n identifiant código cod codice '
    'identificador referencia numer kod číslo ид код номер kodu numarası 编号 編號 '
    '编码 代码 号 番号 コード',
    'lasting': 'unique master global canonical unified único univoco 唯一',
    'name': 'name title bezeichnung titel naam namn navn nom libellé désignation '
    'nombre nome título nazwa název имя название наименование adı 名称 姓名 氏名 名',
    'email': 'email mail courriel correo epost почта 邮箱 メール',
    'visit': 'session cookie device anonymous pseudo sitzung sesión',
    'order': 'order orders ordered purchase purchased bought sale sales sold invoice '
    'invoiced transaction trans txn trx tx basket receipt checkout placed created '
    'booking bestell bestellung bestellt kauf verkauf verkaufs auftrag auftrags '
    'rechnung rechnungs beleg bestel bestelling aankoop ordre köp commande commandée '
    'achat vente facture pedido compra venta venda vendida factura ordine acquisto '
    'vendita zamówienia zakupu sprzedaży objednávky заказ заказа покупки продажи '
    'sipariş 订单 訂單 下单 购买 交易 销售 注文 購入 受注 販売',
    'event': 'event action behavior behaviour interaction activity ereignis aktion '
    'événement evento acción событие события 行为 事件 イベント',
    'date': 'date dt dat dte datetime dttm timestamp tstamp ts epoch unix when datum '
    'zeitpunkt zeitstempel dato päivämäärä pvm horodatage fecha data дата tarih '
    'tarihi 日期 时间戳 日付 日時 年月日',
    'time': 'time hour zeit uhrzeit tijd tid heure hora ora czas godzina время saat '
    '时间 時間 時刻',
    'day': 'day dag jour día giorno dzień день 日',
    'week': 'week wk woche semaine semana settimana tydzień неделя 周 週',
    'calendar': 'month year monat jahr mois année mes año mese anno ano 月 年',
    # Moments other than the event's own.
    'aside': 'release released birth birthday dob born signup registration registered '
    'join joined since first expiry expires expiration due ship shipped shipping '
    'shipment delivery delivered fulfilled update updated modified publish published '
    'export exported import imported load loaded etl geburts liefer lieferung versand '
    'geboorte lever naissance livraison inscription nacimiento entrega envío registro '
    'nascita consegna spedizione nascimento cadastro urodzenia dostawy рождения '
    'доставки регистрации 出生 注册 发货 更新 生年月日 登録 発送 出荷',
    'duration': 'duration dur seconds secs minutes hours dwell dauer durée duración',
    'units': 'quantity quantities qty qnty qte qta units pieces pcs plays menge anzahl '
    'stück stueck stückzahl stk aantal hoeveelheid antal antall määrä quantité '
    'cantidad cant unidades quantità pezzi quantidade qtd qtde ilość množství počet '
    'количество колво adet miktar 数量 數量 件数 個数 点数',
    'amount': 'amount amt count cnt total sum weight',
    'money': 'price cost value revenue tax fee discount subtotal usd eur gbp cents '
    'preis betrag wert umsatz prijs bedrag pris belopp prix montant precio importe '
    'monto prezzo importo preço valor cena kwota wartość цена сумма fiyat tutar 金额 '
    '价格 单价 金額 価格 単価',
    'refund': 'refund refunds refunded return returns returned retoure retouren '
    'retourniert erstattet erstattung erstattungs rückgabe rueckgabe retour retours '
    'retur retourné retournée remboursé remboursée remboursement devolución devuelto '
    'devuelta devueltas reembolso reembolsado reembolsada reso resa resi rimborso '
    'rimborsata devolução devolvida zwrot zwrotu zwrócona возврат возврата iade 退货 '
    '退款 返品 返金',
    'cancel': 'canceled cancelled cancellation storno storniert annulé annulée '
    'cancelado cancelada annullato отменен 取消 キャンセル',
    'rating': 'rating ratings bewertung beoordeling betyg évaluation valoración '
    'calificación valutazione avaliação ocena hodnocení оценка рейтинг 评分 評価',
    'kind': 'type kind status state typ statut tipo estado stato тип статус 类型 状态 '
    '種別 ステータス',
    'trait': 'category group class brand age city country zip phone size color stock '
    'inventory available pack box per min max kategorie gruppe lager bestand catégorie '
    'categoría 库存 类别 在庫',
    'filler': 'line billing address adresse electrónico last net utc local '
    'flag アドレス',
}
# These stand alone or not at all, since they would be found within most words.
_LINKS = re.compile('of|the|is|[hw]as|e|d[aeiou]?|de[lrs]|l[ae]|van|的|の')
_ENDINGS = frozenset(['at', 'on', 'am'])  # As in "Paid at".
_PARTS = re.compile(r'[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_A-Za-z]+|\d+')
_UNACCENTED = str.maketrans({'ł': 'l', 'ı': 'i', 'ø': 'o', 'ß': 'ss'})
_LONGEST_NAME = 80


@lru_cache(maxsize=1 << 12)
def name_rank(name: Any, role: str) -> int | None:
    """How surely a column's name means ``role``: 0 is surest, None not at all. A name
    that is not a usual one counts only if all of its words are known."""
    if (rank := usual_rank(name, role)) is not None:
        return rank
    about = set(topics(name))
    if role in NOUN_TOPICS:
        return _side_rank(about, role)
    needed, allowed = _VALUE_TOPICS[role]
    return _BY_WORDS if about & needed and about <= needed | allowed else None


def _side_rank(about: set[str], role: str) -> int | None:
    rest = about - NOUN_TOPICS[role]
    if role == 'user' and rest - {'order'} == {'email'}:
        return _BY_WORDS
    if role == 'user' and rest == {'visit', 'key'}:
        return _BY_WORDS + 1
    if rest == about:
        return None
    if rest - {'lasting'} == {'key'} or (not rest and 'sku' in about):
        return KEYED
    return BARE if not rest else LABEL if rest == {'name'} else None


@lru_cache(maxsize=1 << 12)
def usual_rank(name: Any, role: str) -> int | None:
    """The rank of a name that exports commonly use. Those need no values to agree."""
    word = plain_name(name)
    if role not in _NOUNS:
        names = _VALUE_NAMES.get(role, '').split()
        if word in names:
            return names.index(word)
        endings = {'time': ('time', 'date', 'timestamp'), 'rating': ('rating',)}
        return len(names) if word.endswith(endings.get(role, ())) else None
    nouns = _NOUNS[role].split()
    for noun in nouns:
        if word in (f'id{noun}', *(noun + key for key in _KEYS)):
            return KEYED
    if word in _OTHER_KEYS[role].split():
        return PARENT if word == 'parentasin' else KEYED
    if word in nouns or word.removesuffix('s') in nouns[:2]:
        return BARE
    if (word == 'title' and role == 'item') or _is_label(word, nouns):
        return LABEL
    if role == 'item' and is_plural(name, role):
        return LAST_RESORT
    others = _LAST_RESORTS[role].split()
    return LAST_RESORT + 1 + others.index(word) if word in others else None


def is_plural(name: Any, role: str) -> bool:
    """Whether a name promises several users or items, as ``product_ids`` does."""
    word = plain_name(str(name).rpartition('.')[2])
    if str(name).endswith(':token_seq') or (role == 'item' and word in _LISTS):
        return True
    stems = {word.removesuffix(end) for end in _LIST_ENDINGS if word.endswith(end)}
    return any(
        noun + key in stems
        for noun in _NOUNS[role].split()[:-1]
        for key in ('', 'id', 'ids', 'code', 'name')
    )


def rank_names(names: Sequence[Any], places: list[int], role: str) -> dict[int, int]:
    """The rank of each place whose name may mean ``role``. Where no whole name does,
    a nested field counts by its ending, as ``items.sku`` does by ``sku``."""

    def by_ending(name: Any) -> int | None:
        first, *rest = str(name).split('.')
        if role == 'time' and first.casefold() in (
            'user',
            'customer',
            'item',
            'product',
        ):
            return None  # When an account or a product was made.
        endings = (name_rank('.'.join(rest[at:]), role) for at in range(len(rest)))
        return min((rank for rank in endings if rank is not None), default=None)

    for rank_of in (lambda name: name_rank(name, role), by_ending):
        if ranks := {at: r for at in places if (r := rank_of(names[at])) is not None}:
            break
    return ranks


def names_a_side(name: Any) -> bool:
    return any(name_rank(name, role) is not None for role in ('user', 'item'))


def names_a_session(name: Any) -> bool:
    word = plain_name(str(name).rpartition('.')[2])
    return bool(
        re.fullmatch('(user|web)?(session|sitzungs?|sesi[oó]n)(id|key|uuid)?', word)
    )


def names_both(names: Sequence[Any]) -> bool:
    """Whether one name means the user, and another the item."""
    places = list(range(min(len(names), 500)))
    users, items = (rank_names(names, places, role) for role in ('user', 'item'))
    return bool(users and items) and len(users | items) > 1


def is_same_name(name: Any, wanted: Any) -> bool:
    return name == wanted or (
        bool(plain_name(name)) and plain_name(name) == plain_name(wanted)
    )


def listing(names: Sequence[Any]) -> str:
    shown = ', '.join(repr(str(name)[:40]) for name in names[:40])
    return f'The columns are: {shown}{", ..." if len(names) > 40 else ""}.'


def plain_name(name: Any) -> str:
    """A name without case, spacing or RecBole's type suffix."""
    untyped = re.sub(r':(token|float)(_seq)?$', '', str(name)[:200].strip())
    return re.sub(r'[\W_]', '', untyped.casefold())


def _is_label(word: str, nouns: list[str]) -> bool:
    return any(word in (f'{noun}name', f'{noun}title') for noun in nouns)


def is_index(name: Any) -> bool:
    return isinstance(name, str) and bool(re.fullmatch(r'\s*(Unnamed: \d+)?', name))


def _unaccented(text: str) -> str:
    letters = unicodedata.normalize('NFKD', text).translate(_UNACCENTED)
    return ''.join(letter for letter in letters if not unicodedata.combining(letter))


_TOPICS = {
    _unaccented(word): topic
    for topic, words in _WORDS.items()
    for word in words.split()
}


@lru_cache(maxsize=1 << 12)
def topics(name: Any) -> tuple[str, ...]:
    """What the words of a name are about, in their order.

    Examples:
        >>> topics('Kundennummer'), topics('qtyRefunded'), topics('my_order_dt')
        (('user', 'key'), ('units', 'refund'), ('unknown', 'order', 'date'))
    """
    text = re.sub(r':(token|float)(_seq)?$', '', str(name)[:_LONGEST_NAME].strip())
    text = re.sub('(?i)кол-во', 'колво', text).replace('#', ' no ')
    text = re.sub(r'(?i)(ean|isbn|gtin)\W?\d+', r'\1', text)
    text = re.sub(r'(?i)line[\W_]?item', ' line ', text)  # The line, not its product.
    words = [word.casefold() for word in _PARTS.findall(_unaccented(text))]
    found: list[str] = []
    for at, word in enumerate(words):
        is_last = at == len(words) - 1
        if is_last and at and word in _ENDINGS:
            found.append('date')
        elif is_last and len(word) == 1 and word.isascii():  # As in "Film N".
            found.append(UNKNOWN)
        elif is_last or not _LINKS.fullmatch(word):
            found += _compound(word) or [UNKNOWN]
    return tuple(topic for topic in found if topic != 'filler')


def _compound(word: str) -> list[str] | None:
    """The topics of the fewest known words that make up all of ``word``."""
    if word in _TOPICS:
        return [_TOPICS[word]]
    best: dict[int, list[str]] = {0: []}
    for end in range(1, len(word) + 1):
        ways = [
            [*before, _TOPICS[part]]
            for start, before in best.items()
            if (part := word[start:end]) in _TOPICS
            and (len(part) > 1 or not part.isascii())
        ]
        if ways:
            best[end] = min(ways, key=len)
    return best.get(len(word))
