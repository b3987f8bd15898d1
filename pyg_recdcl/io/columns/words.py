"""Splits a column's name into words, and says what each word is about."""

import re
import unicodedata
from functools import lru_cache
from typing import Any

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
