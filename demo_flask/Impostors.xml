<!-- A user who is listed here gets these roles in place of their own, from the next request on.
     Move the example out of its comment, save, and reload the page as bob. -->
<impostors>
  <!-- <impostor name="bob" roles="Administrator"/> -->
</impostors>
